// Requests that the servers take, for tests that want to try every route.
import { Hono } from 'hono';
import { onTestFinished, vi } from 'vitest';

/** Call it before a server starts in this process. The list fills with `{ method, path }` for all that is mounted. */
export function watchRoutes() {
  const mounted = [];
  const { route } = Hono.prototype;
  const spy = vi.spyOn(Hono.prototype, 'route').mockImplementation(function (prefix, group) {
    mounted.push(...group.routes.map(({ method, path }) => ({ method, path: prefix.replace(/\/$/, '') + path })));
    return route.call(this, prefix, group);
  });
  onTestFinished(() => spy.mockRestore());
  return mounted;
}

/** The messages of a peer, and of a Protocol Server that introspects, as `[path, content]`. */
export function peerMessages(door, peer, { providerId, secret, token, invite }) {
  const [alice, tomas] = [`alice@${door.server}`, `tomas@${peer.server}`];
  const notice = (notificationType, notification, more = {}) => [
    '/ocm/notifications',
    { notificationType, senderDomain: peer.server, resourceType: 'file', notification, ...more },
  ];
  const { webdav } = peer.shareFor(door).protocol;
  const webapp = { ...webdav, uri: `${peer.origin}/app`, targets: ['blank'], permissions: ['view'] };
  const shareOf = (fields) => ['/ocm/shares', peer.shareFor(door, fields)];
  return [
    shareOf({ providerId: 'new', expiration: 0, ownerDisplayName: 'Tomas', collectionId: 'c', collectionSize: 1 }),
    shareOf({ providerId: 'team', shareType: 'group', shareWith: `team@${door.server}` }),
    shareOf({ providerId: 'app', protocol: { name: 'multi', webdav, webapp } }),
    shareOf({ providerId: 7, protocol: { name: 'webdav', options: { sharedSecret: webdav.sharedSecret } } }),
    notice('SHARE_ACCEPTED', { sharedSecret: secret, file: { providerId }, message: 'thanks' }, { providerId }),
    notice('SHARE_CHANGE_PERMISSION', { file: { providerId: 'share-1', permissions: ['read'], expiration: 0 } }),
    notice('SHARE_UNSHARED', { file: { providerId: 'new' } }),
    notice('REQUEST_RESHARE', { sharedSecret: secret, file: { providerId, shareWith: `eva@${peer.server}` } }),
    notice(
      'REQUEST_SHARE',
      { collection: { owner: alice, shareWith: tomas, permissions: ['read'] }, message: 'please' },
      { resourceType: 'collection', collectionId: 'c', shareType: 'user' },
    ),
    notice('CONTACT_REMOVED', { user: { userId: `eva@${peer.server}`, targetUserId: alice } }),
    notice('GROUP_REMOVED', { group: { groupId: `lab@${peer.server}` } }),
    [
      '/ocm/invite-accepted',
      { recipientProvider: peer.server, token: invite, userID: 'tomas', email: 'tomas@example.org', name: 'Tomas' },
    ],
    ['/ocm/token', new URLSearchParams({ grant_type: 'authorization_code', client_id: peer.server, code: secret })],
    ['/ocm/introspect', new URLSearchParams({ token })],
  ];
}

/**
 * Every operation of an OpenAPI document, as `{ method, path, params, query, body }` with each member filled in. `known`
 * gives values by `<first segment of the path>.<name>` or by name; the rest comes from the schemas.
 */
export function apiExamples({ paths, components }, known) {
  const example = (schema, noun, name) => {
    const key = [`${noun}.${name}`, name].find((candidate) => Object.hasOwn(known, candidate));
    if (key) return known[key];
    const inner = schema.$ref ? components.schemas[schema.$ref.split('/').at(-1)] : (schema.anyOf ?? schema.oneOf)?.[0];
    if (inner) return example(inner, noun, name);
    if (schema.properties) {
      const members = Object.entries(schema.properties);
      return Object.fromEntries(members.map(([member, part]) => [member, example(part, noun, member)]));
    }
    if (schema.format === 'date-time') return '2999-01-01T00:00:00Z';
    if (schema.type === 'array') return schema.default ?? [example(schema.items, noun, `${name}[]`)];
    const plain = { string: 'spare', integer: 60, number: 60, boolean: false, object: {} }[[schema.type].flat()[0]];
    return schema.default ?? schema.const ?? schema.enum?.[0] ?? plain;
  };
  return Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).map(([method, { parameters, requestBody }]) => {
      const noun = path.split('/')[1];
      const valuesIn = (place) =>
        Object.fromEntries(
          parameters.flatMap(({ name, schema, in: at }) => (at === place ? [[name, example(schema, noun, name)]] : [])),
        );
      const schema = requestBody?.content['application/json']?.schema;
      const body = schema ? example(schema, noun, 'body') : requestBody && known.file;
      return { method: method.toUpperCase(), path, params: valuesIn('path'), query: valuesIn('query'), body };
    }),
  );
}

/** Values that make the examples valid. Every host among them is one of the test's own. */
export function knownValues({ peer, storage, providerId, receivedId = providerId, requestId = providerId }) {
  const tomas = `tomas@${peer.server}`;
  return {
    ...{ providerId, id: providerId, 'received.id': receivedId, 'requests.id': requestId, 'outbox.id': '1' },
    ...{ 'users.id': 'spare', 'groups.id': 'spare', 'members[]': 'alice', email: 'spare@example.org', sshKeys: [] },
    ...{ user: 'alice', owner: 'alice', 'requests.owner': tomas, shareWith: tomas, address: tomas },
    ...{ server: peer.server, 'peers.server': storage.server, trust: 'allow', invite: `${peer.origin}/wayf?token=abc` },
    ...{ resourceType: 'folder', permissions: ['read'], pairing: 'files', cursor: undefined, force: 'false' },
    file: Buffer.from('id;name;email\r\nerin;"Erin; E.";erin@example.org\r\n'),
    'pairings.body': storage.pairing({ resourceTypes: ['spare'], domain: storage.server, tokenTtl: 60 }),
    ...{ returnUrl: peer.origin, url: peer.origin, uri: peer.origin },
  };
}

/** The path and query of a call. Values are taken as they are, so the caller encodes them. */
export function targetOf({ path, params = {}, query = {} }) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = given.map(([name, value]) => `${name}=${value}`).join('&');
  return path.replace(/\{(\w+)\}/g, (_, name) => params[name]) + (search && `?${search}`);
}
