import { once } from 'node:events';
import { Socket } from 'node:net';
import { z } from 'zod';
import { literalAddress } from '../net/index.js';
import { errorCode, errorMessage, excerpt, Problem, unwrapMailbox } from '../ocm/index.js';
import type { Letter } from './letters.js';

const TIMEOUT_SECONDS = 30;

export interface MailSettings {
  readonly host: string;
  readonly port: number;
  /** TLS from the first byte, after STARTTLS, after STARTTLS if the server offers it, or not at all. */
  readonly tls: 'implicit' | 'required' | 'offered' | 'none';
  readonly auth?: { readonly user: string; readonly pass: string };
  readonly from: string;
}

/** One address, with nothing that a header or an SMTP command would read as more. */
export const mailboxField = z
  .string()
  .overwrite(unwrapMailbox)
  .max(254)
  .regex(/^[^\s\p{C}@<>()[\],;:\\"]+@[\p{L}\p{N}][\p{L}\p{N}.-]*$/u, 'must be one e-mail address');

export interface Envelope {
  /** The same at each try, so that a mail which arrives twice can be told. */
  readonly id: string;
  readonly fromName: string;
  /** Our public host, with which we greet the server. */
  readonly host: string;
  readonly to: string;
  readonly replyTo?: string;
}

const reply = z.object({ responseCode: z.int(), response: z.string(), command: z.string() });

/**
 * Whether the server refused this recipient or this message for good. A refusal of our password, sender address or right
 * to relay is ours to fix, and the mail waits for that. Servers often give those in reply to the recipient too.
 */
function isPermanent(error: unknown): boolean {
  const { responseCode = 0, response = '', command } = reply.safeParse(error).data ?? {};
  // 530 asks us to authenticate, whichever command it answers.
  if (responseCode < 500 || responseCode === 530 || (command !== 'RCPT TO' && command !== 'DATA')) return false;
  // The enhanced status codes of RFC 3463 for a bad or unusable mailbox.
  if (/^\d+[ -]5\.(?:1\.[1-6]|1\.10|2\.\d+)\b/.test(response)) return true;
  const isAboutUs = /relay|authenticat|sender|client host|rcpthosts/i.test(response.replace(/\S+@\S+/g, ''));
  return !isAboutUs && !(command === 'RCPT TO' && /^\d+[ -]5\.7\./.test(response));
}

/** RFC 5321 wants an address in brackets. */
function greeting(host: string): string {
  const address = literalAddress(host);
  return address ? `[${address.includes(':') ? 'IPv6:' : ''}${address}]` : host;
}

export async function sendMail(settings: MailSettings, envelope: Envelope, letter: Letter, stopping: AbortSignal) {
  const { host, port, tls, auth, from } = settings;
  const { createTransport } = await import('nodemailer');
  // The socket is ours, so that one deadline covers the whole exchange and a stop can end it.
  const socket = new Socket().on('error', () => {});
  const late = setTimeout(
    () => socket.destroy(new Error(`no end within ${TIMEOUT_SECONDS} s`)),
    TIMEOUT_SECONDS * 1000,
  );
  const stop = () => socket.destroy(new Error('this server is stopping'));
  stopping.addEventListener('abort', stop);
  try {
    stopping.throwIfAborted();
    await once(socket.connect(port, host), 'connect');
    const security = { secure: tls === 'implicit', requireTLS: tls === 'required', ignoreTLS: tls === 'none' };
    await createTransport({
      name: greeting(envelope.host),
      host,
      port,
      auth,
      connection: socket,
      ...security,
    }).sendMail({
      ...letter,
      from: { name: envelope.fromName, address: from },
      to: { name: '', address: envelope.to },
      replyTo: envelope.replyTo && { name: '', address: envelope.replyTo },
      messageId: `<${envelope.id}@${from.replace(/.*@/, '')}>`,
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
  } catch (error) {
    const code = isPermanent(error) ? 'refused' : 'unreachable';
    const advice = errorCode(error) === 'EAUTH' ? '; check OCM_SMTP_URL' : '';
    // A spam filter may quote the link, and with it the token.
    const reason = excerpt(errorMessage(error).replace(/[\w-]{64,}/g, '[secret]'));
    throw new Problem(code, `sending mail through ${host}:${port}: ${reason}${advice}`);
  } finally {
    clearTimeout(late);
    stopping.removeEventListener('abort', stop);
    socket.destroy();
  }
}
