import { z } from 'zod';
import { errorCode, errorMessage, excerpt, Problem, parseJsonIfAny } from '../ocm/index.js';

export interface Answer {
  readonly url: URL;
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

/** Failures that happen before a byte of the request is sent. */
const NOT_SENT = new Map([
  ['ECONNREFUSED', 'nothing is listening there (connection refused)'],
  ['ENOTFOUND', 'its name is not in DNS; check the spelling'],
  ['EAI_AGAIN', 'its name could not be looked up; check DNS on this machine'],
  ['UND_ERR_CONNECT_TIMEOUT', 'the connection timed out; check firewalls and HTTPS_PROXY'],
  ['CERT_HAS_EXPIRED', 'its TLS certificate has expired; tell its operator'],
  ['ERR_TLS_CERT_ALTNAME_INVALID', 'its TLS certificate is for another name; tell its operator'],
  ['ERR_SSL_WRONG_VERSION_NUMBER', 'it does not speak TLS on that port'],
]);
const UNTRUSTED_CERTIFICATE = /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)_/;

/** Says why a call got no answer. */
export function noAnswer(url: URL, error: unknown): Problem {
  if (error instanceof Problem && error.code !== 'too_large') return error;
  const code = errorCode(error) ?? '';
  const notSent = UNTRUSTED_CERTIFICATE.test(code)
    ? 'its TLS certificate is not trusted; add a private CA with NODE_EXTRA_CA_CERTS'
    : NOT_SENT.get(code);
  const reason = notSent ?? excerpt(errorMessage(error));
  const kind = code === 'UND_ERR_HEADERS_TIMEOUT' ? 'silent' : 'unreachable';
  return new Problem(kind, `${url.origin}: ${reason}`, { mayHaveArrived: notSent === undefined });
}

export function succeeded({ status }: Answer): boolean {
  return status >= 200 && status < 300;
}

/** Statuses that mean "not now" rather than "no". */
export function isTransient(status: number): boolean {
  return status === 408 || status === 425 || status === 429 || (status >= 500 && status !== 501);
}

const said = z.string().optional().catch(undefined);
const errorBody = z.object({ error: said, error_description: said, message: said, detail: said });

/** Turns an unwelcome answer into a problem that quotes the other side, less any `secret` that it echoes. */
export function unwelcome(answer: Answer, secret?: string): Problem {
  const { url, status } = answer;
  const { error, error_description, message, detail } = errorBody.safeParse(parseJsonIfAny(answer.body)).data ?? {};
  const quote = [error, error_description ?? message ?? detail].filter(Boolean).join(': ');
  const reason = excerpt(secret ? quote.replaceAll(secret, '[secret]') : quote);
  const text = `${url.origin}${url.pathname} answered ${status}${reason && ` "${reason}"`}`;
  if (!isTransient(status)) return new Problem('refused', text, { status });
  // A 5xx may come from a proxy whose server carries on, or follow a half-done change.
  return new Problem('unreachable', text, { mayHaveArrived: status >= 500, retryAfterSeconds: retryAfter(answer) });
}

export function retryAfter({ headers }: Pick<Answer, 'headers'>): number | undefined {
  const value = String(headers['retry-after']);
  const seconds = /^\d+$/.test(value) ? Number(value) : (Date.parse(value) - Date.now()) / 1000;
  return seconds > 0 ? seconds : undefined;
}
