import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { day, sentence, size } from '../../src/portal/look/words.js';
import { startPeer } from '../support/peer.js';
import { receivingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';
import { arrive, listFolder } from './scenes.js';

async function scene() {
  const { door, peer } = await receivingScene();
  return { door, peer, alice: await signedIn(door, 'alice') };
}

test('shares are accepted, declined and passed on in the name of their user, and unverified ones are marked', async () => {
  const { door, peer, alice } = await scene();
  expect((await alice.open('/')).text).toContain(`Give a colleague your OCM address, alice@${door.server}`);
  const keyless = await startPeer({ keyless: true });
  await door.ok('PUT', `/peers/${keyless.server}`, { unsigned: true });
  const doubtful = await arrive(door, keyless, { name: 'Doubtful' }, { accept: false });
  listFolder(peer, []);
  const wanted = await arrive(door, peer, { webdav: { permissions: ['read', 'share'] } }, { accept: false });

  const list = await alice.open('/');
  expect(list.text.match(/\w+ Unverified sender/g)).toEqual(['Doubtful Unverified sender']);
  expect((await list.submit(`${wanted}/accept`)).text).toContain('This folder is empty');
  expect((await list.submit(`${doubtful}/decline`)).text).not.toContain('Doubtful');
  expect((await list.submit(`${doubtful}/accept`)).text).toContain('This share has ended');
  expect((await alice.open('/received?show=all')).text).toContain('Doubtful Declined');

  const form = await alice.open(`${wanted}/reshare`);
  expect((await form.submit('/reshare', { with: 'eva', message: 'For the paper' })).text).toMatch(
    /Share with: must be.*For the paper/,
  );
  expect((await form.submit('/reshare', { with: 'eva@c.example' })).text).toContain('on its way to the owner');
  await door.idle();
  expect([peer.noticeTypes().sort(), keyless.noticeTypes()]).toEqual([
    ['REQUEST_RESHARE', 'SHARE_ACCEPTED'],
    ['SHARE_DECLINED'],
  ]);
  expect((await door.items('/audit')).slice(0, 3).map(({ actor }) => actor)).toEqual(Array(3).fill('user:alice'));
});

test('a large folder comes in sorted pages, and a failing sender leaves the rest of the page working', async () => {
  const { door, peer, alice } = await scene();
  listFolder(peer, [...Array.from({ length: 250 }, (_, n) => `run ${250 - n}`), 'z & #?%/']);
  const path = await arrive(door, peer);
  const first = await alice.open(path);
  expect(first.text).toMatch(/Open z & #\?% Download run 1 1\.5 kB Download run 2 .* run 199 1\.5 kB Page 1 of 2/);
  expect(first.html).toContain(`href="${path}?path=z+%26+%23%3F%25"`);
  expect((await alice.open(`${path}?page=2`)).text.match(/run \d+/g)).toHaveLength(51);
  expect((await alice.open(`${path}?path=z+%26+%23%3F%25`)).status).toBe(404);
  expect(peer.requests.at(-1).path).toBe('/remote/dav/share-1/z%20%26%20%23%3F%25');

  for (const [answer, words] of [
    [[207, '<html>Maintenance'], 'not well-formed'],
    [[207, '<multistatus xmlns="DAV:"/>'], 'gave no listing'],
    [[403], 'refused (403)'],
    [[503], 'in trouble (503)'],
  ]) {
    peer.routes['PROPFIND /remote/dav/share-1'] = () => answer;
    const { text, formAt } = await alice.open(path);
    expect([text, formAt('/decline')]).toEqual([expect.stringContaining(words), expect.any(Object)]);
  }
  expect((await alice.open('/')).text).toContain('Unreachable at the last try');
});

test('a single file can be downloaded from a server that lists nothing', async () => {
  const { door, peer, alice } = await scene();
  peer.routes['GET /remote/dav/share-1'] = () => [200, 'The notes'];
  const file = await arrive(door, peer, { name: 'notes.txt', resourceType: 'file' });
  for (const refusal of [405, 501, 400, 403, 200]) {
    peer.routes['PROPFIND /remote/dav/share-1'] = () => [refusal];
    expect(await alice.open(file), String(refusal)).toMatchObject({
      status: 200,
      html: expect.stringContaining(`href="${file}/download"`),
      text: expect.stringContaining('Download notes.txt'),
    });
  }
  expect((await alice.request(`${file}/download`)).html).toBe('The notes');

  for (const failure of [401, 404, 503]) {
    peer.routes['PROPFIND /remote/dav/share-1'] = () => [failure];
    expect((await alice.open(file)).html).not.toContain('/download');
  }
  peer.routes['PROPFIND /remote/dav/share-1'] = () => [405];
  const folder = await arrive(door, peer, { providerId: 'share-2' });
  expect((await alice.open(folder)).text).toContain('does not list folders');
});

test('a download can only be saved, whatever the sender calls it, and can be resumed', async () => {
  const { door, peer, alice } = await scene();
  const path = await arrive(door, peer);
  const theirs = { 'content-type': 'text/html', 'content-disposition': 'inline', 'set-cookie': 'a=b', etag: '"1"' };
  peer.routes['*'] = ({ headers }) =>
    headers.range === 'bytes=3-' ? [206, 'Hi', { 'content-range': 'bytes 3-4/5' }] : [200, '<p>Hi', theirs];
  const link = `${path}/download?path=${encodeURIComponent('a/"größe"\r\n(1).html')}`;
  const { html, headers } = await alice.request(link);
  expect(html).toBe('<p>Hi');
  expect(Object.fromEntries(headers)).toMatchObject({
    'content-type': 'application/octet-stream',
    'content-disposition': `attachment; filename="_gr__e_ _1_.html"; filename*=UTF-8''%22gr%C3%B6%C3%9Fe%22%20%281%29.html`,
    'content-security-policy': expect.stringContaining('sandbox'),
    'x-content-type-options': 'nosniff',
    'x-accel-buffering': 'no',
    etag: '"1"',
  });
  expect([headers.get('set-cookie'), peer.requests.at(-1).headers.cookie]).toEqual([null, undefined]);
  expect(await alice.request(link, { headers: { range: 'bytes=3-' } })).toMatchObject({ status: 206, html: 'Hi' });
  expect(await alice.request(link, { method: 'HEAD' })).toMatchObject({ status: 200, html: '' });

  peer.routes['*'] = () => [500, '<script>', theirs];
  expect(await alice.request(link)).toMatchObject({ status: 502, html: expect.not.stringContaining('<script') });
});

test('a download streams, and when either side breaks off, so does the other', async () => {
  const { door, peer, alice } = await scene();
  const serving = [];
  const storage = createServer(({ method }, response) => {
    if (method !== 'GET') return response.writeHead(404).end();
    serving.push(response);
    return response.write('the first part');
  });
  await once(storage.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => storage.close().closeAllConnections());
  const path = await arrive(door, peer, { webdav: { uri: `http://localhost:${storage.address().port}/big` } });
  const begin = async () => {
    const answer = await fetch(`${door.origin}${path}/download`, { headers: { cookie: alice.cookieFor('/') } });
    const reader = answer.body.getReader();
    expect(String(Buffer.from((await reader.read()).value))).toBe('the first part');
    return reader;
  };
  const cut = await begin();
  serving[0].destroy();
  await expect(cut.read()).rejects.toThrow('terminated');
  await (await begin()).cancel();
  await expect.poll(() => serving[1].destroyed).toBe(true);
});

test('sizes, days and reasons read as people write them', () => {
  expect([0, 1, 999, 1000, 999_499, 999_999, 1_234_567_890].map(size).join()).toBe(
    '0 bytes,1 byte,999 bytes,1 kB,999 kB,1 MB,1.23 GB',
  );
  expect(day('2030-05-03T23:59:59Z')).toBe('3 May 2030');
  expect(sentence('x.example is on the deny list; see "frontdoor peer list"')).toBe('x.example is on the deny list.');
  expect(
    sentence('provisioning at the Protocol Server "home": http://10.0.0.1/ip/shares answered 400 "no such folder"'),
  ).toBe('Asking the storage "home": it answered "no such folder".');
});
