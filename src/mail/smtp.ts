import { once } from 'node:events';
import { Socket } from 'node:net';
import { z } from 'zod';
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
  readonly to: string;
  readonly replyTo?: string;
}

/** 530 asks us to authenticate, whichever command it answers. */
const refusal = z.object({
  responseCode: z
    .int()
    .min(500)
    .refine((code) => code !== 530),
  command: z.enum(['RCPT TO', 'DATA']),
});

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
    await createTransport({ host, port, auth, connection: socket, ...security }).sendMail({
      ...letter,
      from: { name: envelope.fromName, address: from },
      to: { name: '', address: envelope.to },
      replyTo: envelope.replyTo && { name: '', address: envelope.replyTo },
      messageId: `<${envelope.id}@${from.replace(/.*@/, '')}>`,
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
  } catch (error) {
    // A wrong password or sender is ours to mend, and the mail waits for that. A refused recipient is final.
    const code = refusal.safeParse(error).success ? 'refused' : 'unreachable';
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
