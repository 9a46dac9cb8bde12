import { basic, drop, fetchDiscovery, isText, need, newSecret, post, split, startProduct, succeed } from './server.js';
import { cavageHeaders, cavageSigner, messageHeaders, messageKeyId, newKey, RSA_PEM } from './signing.js';
import { nextcloudRights, presented, sabreMount, serveShare } from './webdav.js';

const OCM = '/index.php/ocm';
const TOKEN = '/index.php/apps/cloud_federation_api/api/v1/access-token';
const JWKS = '/index.php/apps/cloud_federation_api/api/v1/jwks';
const HOUR_MS = 3_600_000;
const MAX_ATTEMPTS = 10;

/** Nextcloud of one major `version`. With `older`, 35 has the first form of RFC 9421: by label, with `date`. */
export async function startNextcloud({ version, older = false, ...options }) {
  const self = await startProduct(options);
  const { base, folder, clock, routes, inbox, outbox } = self;
  const [signs, modern] = [version >= 31, version >= 35];
  const keyId = `https://${self.server}/ocm#signature`;
  const key = newKey('ES256', `https://${self.server}/ocm#ecdsa-p256-sha256-1`);
  const me = { userID: 'tomas', email: 'tomas@example.org', name: 'Tomas' };

  const capabilities = ['invite-accepted', 'notifications', 'shares'].map((name) => (version < 33 ? `/${name}` : name));
  self.discovery = {
    enabled: true,
    apiVersion: '1.0-proposal1',
    endPoint: base + OCM,
    resourceTypes: [{ name: 'file', shareTypes: ['user', 'group'], protocols: { webdav: '/public.php/webdav/' } }],
    ...(signs && { version: '1.1.0', publicKey: { keyId, publicKeyPem: RSA_PEM } }),
    ...(version >= 32 && { provider: `Nextcloud ${version}.0.1`, capabilities }),
    ...(modern && {
      capabilities: [...capabilities, 'exchange-token', 'protocol-object', 'http-sig'],
      tokenEndPoint: base + TOKEN,
      jwksUri: older ? undefined : base + JWKS,
    }),
  };
  routes['GET /ocm-provider/'] = () => [200, self.discovery];
  if (version >= 33) routes['GET /.well-known/ocm'] = routes['GET /ocm-provider/'];
  if (modern) routes[`GET ${older ? '/.well-known/jwks.json' : JWKS}`] = () => [200, { keys: [key.jwk] }];

  /** Its brute-force protection counts by action, and answers 429 to all of one after too many. */
  self.attempts = { notification: 0, webdav: 0 };
  const throttle = (action) => need(self.attempts[action] <= MAX_ATTEMPTS, 429, 'Too many requests');
  const counted = (action, condition, status, message) => {
    if (!condition) self.attempts[action] += 1;
    return need(condition, status, message);
  };

  /** Before 29 it keeps a slash after the `owner` of a share, and so doubles it when it answers that share. */
  async function discover(server, slash = '') {
    const found = await fetchDiscovery(
      server,
      version >= 33 ? ['/.well-known/ocm', '/ocm-provider'] : [`${slash}/ocm-provider/`],
    );
    const versions = version <= 27 ? /^1\.0-proposal1$/ : version <= 30 ? /^1\.(0-proposal1|[01](\.\d+)?)$/ : /./;
    need(versions.test((signs && found.version) || found.apiVersion), 400, 'unsupported API version');
    need(found.enabled === true && /[^/]$/.test(found.endPoint), 400, 'no usable endPoint');
    const { publicKey } = found;
    if (signs && publicKey) need(URL.parse(publicKey.keyId)?.host && publicKey.publicKeyPem, 400, 'bad publicKey');
    const webdav = found.resourceTypes.find(({ name }) => name === 'file')?.protocols.webdav;
    need(isText(webdav), 400, 'no WebDAV root');
    const can = (name) => modern && found.capabilities.includes(name);
    return { ...found, can, root: new URL(found.endPoint).origin + webdav };
  }

  function send(peer, url, content) {
    const sign = (request) =>
      peer.can('http-sig')
        ? messageHeaders(request, { key, now: clock(), older })
        : cavageHeaders(request, { keyId, now: clock() });
    return post(url, content, signs ? sign : undefined);
  }

  /** As with signatures enforced. `server` is who must have signed, where the request shows that. */
  async function verify(request, server) {
    if (!signs) return;
    need(request.headers.signature, 400, 'unsigned');
    let signer = server;
    if (modern && request.headers['signature-input']) {
      const jwksUriOf = async (id) =>
        older ? new URL('/.well-known/jwks.json', id) : (await discover(need(server, 400, 'unknown signer'))).jwksUri;
      const id = await messageKeyId(request, { now: clock(), older, status: 400, jwksUriOf });
      if (older) signer = new URL(id).host;
    } else signer = await cavageSigner(request, clock(), async (host) => (await discover(host)).publicKey);
    need(server === undefined || signer === server, 400, 'signed by another server');
  }

  /** It takes every token to last an hour, whatever `expires_in` says. */
  async function exchange(share) {
    const peer = await discover(share.server);
    const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: 'localhost', code: share.secret });
    const { access_token, token_type } = succeed(await send(peer, peer.tokenEndPoint, form), 200);
    need(/^bearer$/i.test(token_type), 400, 'not a Bearer token');
    Object.assign(share, { token: access_token, renewAt: clock().getTime() + HOUR_MS });
  }

  routes[`POST ${OCM}/shares`] = async (request) => {
    const { shareWith, name, providerId, owner, ownerDisplayName, shareType, resourceType, protocol } = request.content;
    need([shareWith, name, providerId, owner, shareType, resourceType, protocol?.name].every(isText), 400, 'missing');
    const { server } = split(owner);
    await verify(request, server);
    const entry = modern ? (protocol.webdav ?? protocol.options) : protocol.options;
    const secret = need(entry?.sharedSecret, 400, 'no sharedSecret');
    need(modern || protocol.name === 'webdav', 501, 'unsupported protocol');
    need(resourceType === 'file' || (version >= 33 && resourceType === 'folder'), 501, 'unsupported resource type');
    need(split(shareWith).user === me.userID, 400, 'unknown user');
    need(!/[/\\]/.test(name) && isText(ownerDisplayName), 400, 'invalid name');
    const columns = [secret, ownerDisplayName, ...(signs ? [] : [`/${name}`])];
    need(
      columns.every((text) => [...text].length <= 64),
      500,
      'too long for its column',
    );
    const share = { providerId, name, server, secret, owner };
    if ((await discover(server)).can('exchange-token')) await exchange(share);
    inbox.push(share);
    return [201, { recipientDisplayName: me.name }];
  };

  routes[`POST ${OCM}/notifications`] = async (request) => {
    const { notificationType: type, resourceType, providerId, notification } = request.content;
    throttle('notification');
    need(type && providerId && notification?.sharedSecret, 400, 'missing');
    need(resourceType === 'file', 501, 'unsupported resource type');
    need(['SHARE_ACCEPTED', 'SHARE_DECLINED', 'SHARE_UNSHARED'].includes(type), 400, 'unknown type');
    const shares = type === 'SHARE_UNSHARED' ? inbox : outbox;
    const share = need(
      shares.find(({ secret }) => secret === notification.sharedSecret),
      400,
      'unknown share',
    );
    await verify(request, share.server);
    counted('notification', String(share.providerId) === providerId, 400, 'unknown share');
    counted('notification', share.shareType !== 'group', 403, 'RESOURCE_NOT_FOUND');
    if (type === 'SHARE_ACCEPTED') share.accepted = true;
    else drop(shares, share);
    return [201, []];
  };

  if (modern) {
    routes[`POST ${TOKEN}`] = async (request) => {
      need(request.content.grant_type === 'authorization_code', 400, 'unsupported_grant_type');
      const share = need(
        outbox.find(({ secret }) => secret === request.content.code),
        401,
        'invalid_grant',
      );
      await verify(request, share.server);
      // This revokes the one before.
      share.token = newSecret();
      return [200, { access_token: share.token, token_type: 'Bearer', expires_in: 3600 }];
    };
  }

  if (version >= 32) {
    routes[`POST ${OCM}/invite-accepted`] = async (request) => {
      const { recipientProvider, token, userID, email, name } = request.content;
      if (modern) await verify(request, undefined);
      need([recipientProvider, token, userID, email, name].every(isText), 404, 'missing');
      need(self.invites.get(token) === 'open', self.invites.has(token) ? 409 : 400, 'unusable token');
      self.invites.set(token, 'used');
      self.contacts.push(`${userID}@${recipientProvider}`);
      return [200, me];
    };
  }

  self.fallback = (request) => {
    const root = `${folder}/public.php/webdav`;
    need(request.path.startsWith(root), 404, 'no such page');
    const [secret, token] = [presented(request, 'Basic'), presented(request, 'Bearer')];
    const share = outbox.find((made) => (token ? made.token === token : made.secret === secret));
    throttle('webdav');
    counted('webdav', share, 401, 'not authenticated');
    return serveShare(request, root, share.content, nextcloudRights(share.writable));
  };

  async function notify(share, notificationType) {
    const peer = await discover(share.server, version < 29 && share.owner ? '/' : '');
    const notification = {
      sharedSecret: share.secret,
      [version <= 30 ? 'messgage' : 'message']: 'for your information',
    };
    const body = { notificationType, resourceType: 'file', providerId: String(share.providerId), notification };
    succeed(await send(peer, `${peer.endPoint}/notifications`, body), 201);
  }

  let lastId = 0;
  return Object.assign(self, {
    address: `tomas@${self.server}`,
    discover,
    invite: () => self.newInvite('base64'),
    async acceptInvite({ token, server }) {
      const peer = await discover(server);
      need(
        peer.capabilities.some((name) => ['invites', 'invite-accepted'].includes(name)),
        400,
        'it has no invites',
      );
      const body = { recipientProvider: 'localhost', token, ...me };
      self.contacts.push(
        `${succeed(await send(peer, `${peer.endPoint}/invite-accepted`, body), 200).userID}@${server}`,
      );
    },
    accept: (share) => notify(share, 'SHARE_ACCEPTED'),
    decline: (share) => notify(share, 'SHARE_DECLINED'),
    /** The share's own `uri` is never used. */
    async mount(share) {
      const authorize = async () => {
        if (share.token && share.renewAt <= clock().getTime()) await exchange(share);
        return share.token ? `Bearer ${share.token}` : basic(`${share.secret}:`);
      };
      if (version >= 29) return sabreMount((await discover(share.server)).root, authorize);
      // It splits `owner` at "://". One share that fails so hides the user's others too.
      for (const { owner } of inbox) need(owner.includes('://'), 500, 'Invalid webdav storage configuration');
      return sabreMount(`${share.owner.replace(/^.*@/, '')}/public.php/webdav/`, authorize, { asksFirst: true });
    },
    async share(address, name, content, writable = false, shareType = 'user') {
      const { user, server } = split(address);
      const peer = await discover(server);
      lastId += 1;
      const share = {
        providerId: version <= 27 ? lastId : String(lastId),
        server,
        secret: newSecret(15),
        content,
        writable,
        shareType,
      };
      const owner = `tomas@${base}`;
      const permissions = writable ? ['read', 'write'] : ['read'];
      const entry = peer.can('protocol-object')
        ? { webdav: { uri: `${base}/public.php/webdav/`, sharedSecret: share.secret, permissions } }
        : { options: { sharedSecret: share.secret, permissions: '{http://open-cloud-mesh.org/ns}share-permissions' } };
      outbox.push(share);
      const answer = await send(peer, `${peer.endPoint}/shares`, {
        shareWith: `${user}@http://${server}`,
        shareType,
        name,
        resourceType: 'file',
        description: '',
        providerId: share.providerId,
        owner,
        ownerDisplayName: 'tomas',
        sharedBy: owner,
        sharedByDisplayName: 'tomas',
        ...(signs && { sender: owner, senderDisplayName: 'tomas' }),
        protocol: { name: 'webdav', ...entry },
      });
      if (answer.status !== 201) drop(outbox, share);
      succeed(answer, 201);
      return share;
    },
    unshare(share) {
      drop(outbox, share);
      return notify(share, 'SHARE_UNSHARED');
    },
  });
}
