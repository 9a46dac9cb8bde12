// Faults that people report about OCM servers: messages that hide the cause.
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { createServer as createTlsServer } from 'node:https';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { hasOpenssl, NO_OPENSSL } from '../support/certificates.js';
import { writeTree } from '../support/gateway.js';
import { tempFolder } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { listening } from './scene.js';

describe('diagnosis', () => {
  const REQUEST_ID = /\(request [0-9a-f-]{36}\)$/;

  test('an unknown user and a broken peer each get a message of their own', async () => {
    const { peer, send } = await sendingScene();
    peer.routes['POST /ocm/shares'] = () => [400, { message: 'nobody is called tomas' }];
    const refused = await send();
    peer.routes['POST /ocm/shares'] = () => [500, { message: 'database is locked' }];
    const waiting = await send();
    const step = `sending the share to ${peer.server}: ${peer.origin}/ocm/shares answered`;
    expect([refused.status, waiting.status]).toEqual([422, 202]);
    expect([refused.body.detail, waiting.body.lastError].map((text) => text.replace(REQUEST_ID, '(id)'))).toEqual([
      `${step} 400 "nobody is called tomas" (id)`,
      `${step} 500 "database is locked" (id)`,
    ]);
  });

  test('so does an expired certificate', async ({ skip }) => {
    skip(!hasOpenssl(), NO_OPENSSL);
    const { cert, key } = await expiredCertificate();
    const server = `localhost:${await listening(createTlsServer({ cert, key }))}`;
    const scene = await sendingScene({ env: { OCM_PUBLIC_URL: 'https://localhost:4443' } });
    const { status, body } = await scene.send({ shareWith: `ingrid@${server}` });
    expect([status, body.lastError.replace(REQUEST_ID, '(id)')]).toEqual([
      202,
      `discovering ${server}: https://${server}: its TLS certificate has expired; tell its operator (id)`,
    ]);
  });
});

/** Signed by itself, and over since 2020. Only `openssl ca` can set such dates in every version. */
async function expiredCertificate() {
  const config = '[ca]\ndefault_ca=own\n[own]\ndatabase=index\nserial=serial\npolicy=any\n[any]\ncommonName=supplied\n';
  const files = { config: `${config}[req]\ndistinguished_name=any\n`, index: '', serial: '01\n' };
  const cwd = await writeTree(await tempFolder(), files);
  for (const line of [
    'ecparam -genkey -noout -name prime256v1 -out key',
    'req -config config -new -subj /CN=localhost -key key -out request',
    'ca -config config -batch -notext -selfsign -md sha256 -keyfile key -in request -outdir . -out cert -startdate 200101000000Z -enddate 200201000000Z',
  ]) {
    await promisify(execFile)('openssl', line.split(' '), { cwd });
  }
  return { cert: await readFile(`${cwd}/cert`), key: await readFile(`${cwd}/key`) };
}
