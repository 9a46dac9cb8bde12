import { expect, test } from 'vitest';
import { hasOpenssl, makeCertificates, NO_OPENSSL } from '../support/certificates.js';
import { frontDoorEnvironment } from '../support/front-door.js';
import { cliWith, complaintOf, startServe } from '../support/process.js';

test('front doors speak HTTPS under a private CA, and say what is missing without it', async ({ skip }) => {
  skip(!hasOpenssl(), NO_OPENSSL);
  const { ca, cert, key } = await makeCertificates();
  const trusting = { NODE_EXTRA_CA_CERTS: ca };
  const start = async (user, trust) => {
    const env = await frontDoorEnvironment({ OCM_TLS_CERT: cert, OCM_TLS_KEY: key });
    env.OCM_PUBLIC_URL = env.OCM_PUBLIC_URL.replace('http:', 'https:');
    const { stop } = await startServe({ ...env, ...trust });
    const cli = cliWith({ ...env, ...trusting });
    return { ...cli, env, stop, address: (await cli.json('user', 'add', user)).address };
  };
  const [a, b, wary] = await Promise.all([start('alice', trusting), start('bob', trusting), start('carol', {})]);
  const { link } = await a.json('invite', 'create', 'alice');
  expect(link).toContain(`${a.env.OCM_PUBLIC_URL}/`);

  const advice = 'its TLS certificate is not trusted; add a private CA with NODE_EXTRA_CA_CERTS';
  expect(complaintOf(await wary.run('invite', 'accept', 'carol', link))).toContain(advice);
  expect(complaintOf(await cliWith(a.env).run('user', 'list'))).toContain(advice);

  expect(await b.json('invite', 'accept', 'bob', link)).toMatchObject({ address: a.address });
  expect((await a.json('contact', 'list')).items).toMatchObject([{ user: 'alice', address: b.address }]);
  expect((await a.stop()).code).toBe(0);
});
