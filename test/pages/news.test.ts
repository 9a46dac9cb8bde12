import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { sendMail } from '../../src/mail/smtp.js';
import { hasOpenssl, makeCertificates, NO_OPENSSL } from '../support/certificates.js';
import { frontDoorEnvironment } from '../support/front-door.js';
import { startMailServer } from '../support/mail-server.js';
import { cliWith, startServe } from '../support/process.js';
import { receivingScene, sendingScene } from '../support/scenes.js';
import { startStandIn } from '../support/stand-in.js';
import { newVisitor, signedIn } from '../support/visitor.js';
import { arrive, askForCollection, startReplica } from './scenes.js';

const heldUp = (door, count = 1) =>
  expect.poll(() => door.sql('select from outbox where last_error is not null and not leased')).toHaveLength(count);

async function certified() {
  const { ca, cert, key } = await makeCertificates();
  return { caPath: ca, cert: readFileSync(cert), key: readFileSync(key) };
}

describe('mail', () => {
  async function scene(options = {}) {
    const smtp = await startMailServer(options);
    return { smtp, ...(await receivingScene({ env: { ...smtp.env, OCM_INSTITUTION_NAME: 'Northfield' } })) };
  }

  test('an invite waits for the mail server, with its token unreadable, unless it is refused or withdrawn', async () => {
    const { smtp, door } = await scene();
    smtp.refusals = { 'bob@b.example': 451, 'late@b.example': 530, 'gone@b.example': 550 };
    const contacts = await (await signedIn(door, 'alice')).open('/contacts');
    const [link, token] = /http\S+token=(\w+)/.exec(
      (await contacts.submit('/invites', { email: 'bob@b.example' })).text,
    );
    const late = await door.ok('POST', '/invites', { user: 'alice', email: 'late@b.example' });
    await door.ok('POST', '/invites', { user: 'alice', email: 'gone@b.example' });
    await expect.poll(() => door.logs.filter(({ msg }) => msg === 'job given up')).toHaveLength(1);
    await heldUp(door, 2);
    await expect
      .poll(() => smtp.mails.splice(0))
      .toMatchObject([
        { to: ['alice@example.org'], headers: { Subject: 'Your invite to gone@b.example was not delivered' } },
      ]);
    expect((await door.items('/invites')).map(({ mailError }) => mailError)).toEqual([
      expect.stringContaining('550'),
      undefined,
      undefined,
    ]);
    expect((await (await signedIn(door, 'alice')).open('/contacts')).text).toMatch(
      /gone@b.example.*could not be delivered.*late@b.example/s,
    );
    expect(JSON.stringify([await door.sql('select * from outbox'), door.logs])).not.toContain(token);

    await door.ok('DELETE', `/invites/${late.id}`);
    smtp.refusals = {};
    await door.retryNow();
    await door.idle();
    const headers = {
      From: 'Northfield <share@example.org>',
      'Reply-To': 'alice@example.org',
      Subject: 'alice Example invites you to share files',
    };
    expect(smtp.mails).toMatchObject([
      { to: ['bob@b.example'], headers, body: expect.stringContaining(`\r\n${link}\r\n`) },
    ]);

    for (const email of ['a@b.example, c@d.example', 'a@b.example\r\nBcc: c@d.example', 'A <a@b.example>, c@d.example'])
      expect((await contacts.submit('/invites', { email })).text).toContain('must be one e-mail address');
    await door.sql(`insert into invites (user_id, token_hash, email, created_at, expires_at)
      select 'alice', sha256(n::text::bytea), 'x@b.example', now(), now() from generate_series(1, 97) n`);
    expect((await contacts.submit('/invites', { email: 'one-more@b.example' })).status).toBe(429);
    expect((await contacts.submit('/invites')).status).toBe(200);
  });

  test("a user hears of what arrives, in which a peer's text stays text, but not of a flood", async () => {
    const { smtp, door, peer, clock } = await scene();
    const path = await arrive(door, peer, { name: 'Ice\r\nBcc: eve@c.example\r\n\r\n<b>\u001b[2J' }, { accept: false });
    await door.idle();
    const request = await askForCollection(door, peer, 'Größen');
    await door.idle();
    const [share, asked] = smtp.mails;
    const line = `tomas@${peer.server} shared "Ice Bcc: eve@c.example <b> [2J" with you`;
    expect(share).toMatchObject({
      to: ['alice@example.org'],
      body: expect.stringContaining(`${line}.\r\n\r\nSee it here:\r\n${door.origin}${path}`),
    });
    expect([share.headers.Bcc, share.headers['Content-Type']]).toEqual([undefined, 'text/plain; charset=utf-8']);
    expect(asked.body).toMatch(new RegExp(`asks you to share "Größen".*${request}`, 's'));

    for (let n = 0; n < 20; n += 1) await peer.share(door, { providerId: `more-${n}` });
    await door.idle();
    expect([smtp.mails.length, smtp.mails.filter(({ body }) => body.includes('Much has arrived')).length]).toEqual([
      20, 1,
    ]);
    clock.advance(3600);
    await peer.share(door, { providerId: 'later' });
    await door.idle();
    expect(smtp.mails).toHaveLength(21);
  });

  test('a refusal that quotes the invite does not bring it into the log', async () => {
    const { door } = await scene({
      onData: async (stream, _session, done) => {
        const link = /token=\w+/.exec((await text(stream)).replaceAll('=\r\n', '').replaceAll('=3D', '='))?.[0];
        done(Object.assign(new Error(`suspicious ${link}`), { responseCode: 554 }));
      },
    });
    await door.ok('POST', '/invites', { user: 'alice', email: 'bob@b.example' });
    await door.idle();
    expect(door.logs.find(({ msg }) => msg === 'job given up').error).toMatch(/554 suspicious token=\[secret\]$/);
  });

  test.each([
    [554, '5.7.1 <b@example.org>: Relay access denied', false],
    [550, 'relay not permitted', false],
    [553, '5.7.1 <a@example.org>: Sender address rejected: not owned by user', false],
    [550, '5.7.1 Blocked by policy', false],
    [550, '5.1.1 <b@example.org>: User unknown in relay recipient table', true],
    [550, '<relay@example.org> is unknown', true],
    [552, '5.2.2 Mailbox full', true],
  ])('the refusal %i %s is permanent: %s', async (responseCode, words, final) => {
    const greeted = [];
    const smtp = await startMailServer({
      onRcptTo: (_address, { hostNameAppearsAs }, done) => {
        greeted.push(hostNameAppearsAs);
        done(Object.assign(new Error(words), { responseCode }));
      },
    });
    const settings = { host: '127.0.0.1', port: smtp.port, tls: 'none', from: 'a@example.org' };
    const envelope = { id: '1', fromName: 'A', host: 'ocm.example.org', to: 'b@example.org' };
    const sending = sendMail(settings, envelope, { subject: 's', text: 't' }, new AbortController().signal);
    await expect(sending).rejects.toMatchObject({ final, message: expect.stringContaining(words) });
    expect(greeted).toEqual(['ocm.example.org']);
  });

  test('a silent mail server does not hold up a stop, and the mail goes after the next start', async () => {
    let calls = 0;
    const { smtp, door } = await scene({ onConnect: (_session, done) => ++calls > 1 && done() });
    await door.ok('POST', '/invites', { user: 'alice', email: 'bob@b.example' });
    await expect.poll(() => calls).toBe(1);
    await door.stop();
    expect(await door.sql('select last_error from outbox')).toEqual([
      { last_error: expect.stringContaining('this server is stopping') },
    ]);
    await (await startReplica(door)).idle();
    expect(smtp.mails).toHaveLength(1);
  });

  test.for([
    ['no TLS', 'required', /STARTTLS/],
    ['an untrusted certificate', 'required', /certificate/],
    ['an untrusted certificate', 'implicit', /certificate/],
  ])('a password is not given to a server with %s (%s)', async ([what, tls, words], { skip }) => {
    skip(!hasOpenssl(), NO_OPENSSL);
    const smtp = await startMailServer(what === 'no TLS' ? {} : { ...(await certified()), secure: tls === 'implicit' });
    const settings = { host: 'localhost', port: smtp.port, tls, auth: { user: 'u', pass: 'p' }, from: 'a@example.org' };
    const sending = sendMail(
      settings,
      { id: '1', fromName: 'A', host: 'ocm.example.org', to: 'b@example.org' },
      { subject: 's', text: 't' },
      new AbortController().signal,
    );
    await expect(sending).rejects.toMatchObject({ final: false, message: expect.stringMatching(words) });
    expect([smtp.logins, smtp.mails]).toEqual([[], []]);
  });

  test('the command mails an invite over TLS, and prints a link that signs in', async ({ skip }) => {
    skip(!hasOpenssl(), NO_OPENSSL);
    const { caPath: ca, ...tls } = await certified();
    const smtp = await startMailServer({ secure: true, ...tls });
    const mail = { ...smtp.env, OCM_SMTP_URL: `smtps://door:p%40ss@localhost:${smtp.port}`, NODE_EXTRA_CA_CERTS: ca };
    const env = await frontDoorEnvironment(mail);
    expect((await startServe(env)).output.stderr).toContain('user login-link alice');
    const cli = cliWith({ OCM_URL: env.OCM_PUBLIC_URL, OCM_ADMIN_TOKEN: env.OCM_ADMIN_TOKEN });
    await cli.text('user', 'add', 'alice');
    await cli.text('invite', 'create', 'alice', '--email', 'bob@b.example');
    await expect.poll(() => smtp.mails).toMatchObject([{ to: ['bob@b.example'], secure: true }]);
    expect(smtp.logins).toEqual([['door', 'p@ss']]);
    const page = await newVisitor(env.OCM_PUBLIC_URL).open((await cli.text('user', 'login-link', 'alice')).trim());
    expect((await page.submit('/login/link')).text).toContain('Nothing is shared with you');
  });
});

describe('webhooks', () => {
  const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;

  test('each receiver gets the chosen events in order, signed with every secret, until it takes them', async () => {
    const [secrets, receiver] = [[newSecret(), newSecret()], await startStandIn()];
    const env = {
      OCM_WEBHOOK_URL: `${receiver.origin}/steady ${receiver.origin}/hidden-path ${receiver.origin}/gone`,
      OCM_WEBHOOK_SECRET: secrets.join(' '),
      OCM_WEBHOOK_EVENTS: 'share.*,received.arrived',
    };
    Object.assign(receiver.routes, { 'POST /steady': () => [204, ''], 'POST /gone': () => [410] });
    const { door, peer, share } = await sendingScene({ env });
    const { path, providerId, secret } = await share({ name: 'Größen' });
    await door.ok('DELETE', path);
    await expect.poll(() => receiver.seen('/steady')).toHaveLength(3);
    await heldUp(door);
    expect(JSON.stringify([await door.sql('select * from outbox'), door.logs])).not.toContain('hidden-path');
    receiver.routes['POST /hidden-path'] = () => [200];
    await door.retryNow();
    await door.idle();
    await arrive(door, peer);
    await door.idle();

    const types = ['share.created', 'share.sent', 'share.revoked', 'received.arrived'];
    for (const { body, headers } of receiver.requests) {
      for (const key of secrets) expect(types).toContain(new Webhook(key).verify(body, headers).type);
      expect(() => new Webhook(newSecret()).verify(body, headers)).toThrow();
      expect(String(body)).not.toContain(secret);
    }
    for (const at of ['/steady', '/gone']) expect(receiver.bodies(at).map(({ type }) => type)).toEqual(types);
    const tries = receiver.seen('/hidden-path');
    const messages = new Set(
      tries.map(({ headers, json }) => `${json.type} ${headers['webhook-id']} ${JSON.stringify(json)}`),
    );
    expect(tries.length).toBeGreaterThan(types.length);
    expect([...messages].map((message) => message.split(' ')[0])).toEqual(types);
    expect(receiver.bodies('/steady')[0]).toEqual({
      type: 'share.created',
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
      data: {
        actor: 'admin',
        subject: providerId,
        user: 'alice',
        party: `tomas@${peer.server}`,
        detail: { name: 'Größen', resource: 'projects/plans', permissions: ['read'] },
      },
    });
  });
});
