import type { Keyring } from '../keys/index.js';
import { type Answer, type HttpClient, succeeded, unwelcome } from '../net/index.js';
import {
  type Clock,
  type Discovery,
  joinUrl,
  Problem,
  type Server,
  type ShareNotice,
  toProblem,
  writeNotification,
} from '../ocm/index.js';
import { signRequest } from '../signatures/index.js';
import type { Directory } from './directory.js';

const DOUBT_SECONDS = 3600;

export interface CourierDeps {
  readonly http: HttpClient;
  readonly keyring: Keyring;
  readonly directory: Directory;
  readonly clock: Clock;
}

export interface Letter {
  /** What we are doing, with whom: the start of any error message. */
  readonly step: string;
  readonly url: string;
  /** JSON text, or a form. */
  readonly body: string | URLSearchParams;
  readonly to: Discovery | 'protocol-server';
  /** Kept out of error messages, should the answer repeat it. */
  readonly secret?: string;
  /** Statuses besides 2xx that the caller handles. */
  readonly expect?: readonly number[];
}

/** Signs and posts. Every request that we send to a peer or a Protocol Server with a body leaves through here. */
export async function post({ http, keyring, clock }: CourierDeps, letter: Letter): Promise<Answer> {
  const { to } = letter;
  const trusted = to === 'protocol-server';
  const contentType = typeof letter.body === 'string' ? 'application/json' : 'application/x-www-form-urlencoded';
  const request = { method: 'POST', url: new URL(letter.url), body: Buffer.from(letter.body.toString()) } as const;
  const coverDate = trusted || to.jwksUri === undefined;
  const headers = await signRequest({ ...request, contentType }, keyring.signingKey, { now: clock(), coverDate });
  const answer = await http.request({ ...request, headers, trusted }).catch((error: unknown) => {
    throw toProblem(error).during(letter.step);
  });
  if (succeeded(answer) || letter.expect?.includes(answer.status)) return answer;
  throw unwelcome(answer, letter.secret).during(letter.step);
}

/** Discovery of a server that we know to speak OCM. If it seems not to, that is an outage and no refusal. */
export async function rediscover({ directory }: CourierDeps, server: Server): Promise<Discovery> {
  return directory.discover(server).catch((error: unknown) => {
    throw error instanceof Problem && error.final ? new Problem('unreachable', error.message) : error;
  });
}

export async function notify(
  deps: CourierDeps,
  peer: Server,
  notice: ShareNotice,
  resourceType: string,
): Promise<void> {
  const to = await rediscover(deps, peer);
  await post(deps, {
    step: `sending ${notice.type} to ${peer}`,
    url: joinUrl(to.endPoint, 'notifications'),
    body: JSON.stringify(writeNotification(notice, resourceType)),
    to,
    secret: notice.secret,
  }).catch((error: unknown) => {
    const { final, message, facts } = toProblem(error);
    // A proxy during maintenance, a wrong clock, or a share that this notice has overtaken: all of them pass.
    const doubtful = final && facts.status !== undefined && facts.status < 406 && facts.status !== 400;
    throw doubtful ? new Problem('unreachable', message, { patienceSeconds: DOUBT_SECONDS }) : error;
  });
}
