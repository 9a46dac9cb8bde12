import { text } from 'node:stream/consumers';
import { SMTPServer } from 'smtp-server';
import { onTestFinished } from 'vitest';
import { freePort } from './resources.js';

const unquote = (quoted) =>
  Buffer.from(
    quoted.replace(/=\r\n/g, '').replace(/=([0-9A-F]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  ).toString();

/** A real SMTP server. `refusals` maps a recipient to the reply code that it gets. */
export async function startMailServer(options = {}) {
  const port = await freePort();
  const self = { port, mails: [], logins: [], refusals: {} };
  const server = new SMTPServer({
    authOptional: true,
    allowInsecureAuth: true,
    disableReverseLookup: true,
    closeTimeout: 1,
    disabledCommands: options.cert ? [] : ['STARTTLS'],
    onAuth: ({ username, password }, _session, done) => {
      self.logins.push([username, password]);
      done(null, { user: username });
    },
    onRcptTo: ({ address }, _session, done) => {
      const responseCode = self.refusals[address];
      done(responseCode && Object.assign(new Error('not this one'), { responseCode }));
    },
    onData: async (stream, { envelope, secure }, done) => {
      const [head, ...parts] = (await text(stream)).split('\r\n\r\n');
      const lines = head.replace(/\r\n\s/g, ' ').split('\r\n');
      const headers = Object.fromEntries(lines.map((line) => line.split(/: (.*)/, 2)));
      const body = parts.join('\r\n\r\n');
      const quoted = headers['Content-Transfer-Encoding'] === 'quoted-printable';
      self.mails.push({
        to: envelope.rcptTo.map(({ address }) => address),
        secure,
        headers,
        body: quoted ? unquote(body) : body,
      });
      done();
    },
    ...options,
  });
  // A client that hangs up is no failure of this server.
  server.on('error', () => {});
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => new Promise((resolve) => server.close(resolve)));
  return Object.assign(self, { env: { OCM_SMTP_URL: `smtp://127.0.0.1:${port}`, OCM_MAIL_FROM: 'share@example.org' } });
}
