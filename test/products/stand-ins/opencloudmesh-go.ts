import { randomUUID } from 'node:crypto';
import { drop, fetchDiscovery, isText, need, newSecret, post, split, startProduct, succeed } from './server.js';
import { messageHeaders, messageKeyId, newKey } from './signing.js';
import { mount, presented, serveShare } from './webdav.js';

const ROOT = '/webdav/ocm';

/** opencloudmesh-go with its defaults: signatures, invites and the Code Flow are all required. One file, to read. */
export async function startOpenCloudMeshGo(options) {
  const self = await startProduct(options);
  const { base, clock, routes, inbox, outbox, contacts } = self;
  const key = newKey('Ed25519', `${self.server}#key1`);
  const me = { userID: Buffer.from(`${randomUUID()}@${self.server}`).toString('base64url'), email: '', name: 'Tomas' };
  const protocols = { webdav: `${ROOT}/`, 'webdav-receive': { uri: 'relative' } };
  self.discovery = {
    enabled: true,
    apiVersion: '1.4.0',
    endPoint: `${base}/ocm`,
    provider: 'OpenCloudMesh',
    resourceTypes: [{ name: 'file', shareTypes: ['user'], protocols }],
    capabilities: ['http-sig', 'exchange-token', 'invites', 'notifications'],
    criteria: ['must-use-http-sig', 'must-exchange-token', 'must-invite'],
    tokenEndPoint: `${base}/ocm/token`,
    jwksUri: `${base}/ocm/jwks`,
  };
  routes['GET /.well-known/ocm'] = () => [200, self.discovery];
  routes['GET /ocm/jwks'] = () => [200, { keys: [key.jwk] }];

  async function discover(server) {
    const found = await fetchDiscovery(server, ['/.well-known/ocm']);
    const { endPoint, tokenEndPoint, jwksUri, inviteAcceptDialog, capabilities, resourceTypes } = found;
    for (const url of [endPoint, tokenEndPoint, jwksUri]) need(URL.parse(url)?.host === server, 400, 'foreign URL');
    need(new URL(inviteAcceptDialog ?? '/', endPoint).host === server, 400, 'foreign dialog');
    need(capabilities.includes('exchange-token'), 400, 'a tokenEndPoint without the capability');
    for (const { protocols } of resourceTypes) {
      need(
        Object.values(protocols).every((value) => isText(value) || value?.constructor === Object),
        400,
        'bad protocol',
      );
      need(['absolute', 'relative', undefined].includes(protocols['webdav-receive']?.uri), 400, 'bad webdav-receive');
    }
    const file = resourceTypes.find(({ name }) => name === 'file').protocols;
    return { ...found, root: new URL(file.webdav, endPoint).href, wants: file['webdav-receive']?.uri };
  }

  const send = (url, content) =>
    post(url, content, (request) => messageHeaders(request, { key, now: clock(), withAlg: true }));

  async function verify(request, server) {
    const jwksUriOf = async () => (await discover(server)).jwksUri;
    const keyId = await messageKeyId(request, { now: clock(), status: 401, jwksUriOf });
    need(/^(?:https?:\/\/)?([^/#]+).*#./.exec(keyId)?.[1] === server, 401, 'the keyid is of another host');
  }

  routes['POST /ocm/shares'] = async (request) => {
    const { shareWith, name, providerId, owner, sender, shareType, resourceType, protocol } = request.content;
    need(
      [shareWith, owner, sender].every((address) => /@[^@/]+$/.test(address)),
      400,
      'bad address',
    );
    const { server } = split(sender);
    await verify(request, server);
    need(split(owner).server === server && shareWith === self.address, 400, 'wrong party');
    need(contacts.includes(sender), 403, 'no invite');
    need(shareType === 'user' && resourceType === 'file', 501, 'unsupported type');
    need(!('options' in protocol) && !protocol.webapp, 501, 'unsupported protocol');
    const { uri, sharedSecret: secret, permissions, requirements } = protocol.webdav;
    need(isText(uri) && isText(secret) && String(requirements) === 'must-exchange-token', 400, 'bad entry');
    need(String(permissions) === 'read', 501, 'unsupported permission');
    inbox.push({ providerId, name, server, uri, secret });
    return [201, { recipientDisplayName: me.name }];
  };

  routes['POST /ocm/notifications'] = async (request) => {
    const { notificationType: type, providerId } = request.content;
    need(/^SHARE_(ACCEPTED|DECLINED|UNSHARED)$/.test(type), 400, 'unsupported type');
    const shares = type === 'SHARE_UNSHARED' ? inbox : outbox;
    const share = need(
      shares.find((known) => known.providerId === providerId),
      404,
      'unknown share',
    );
    await verify(request, share.server);
    if (type === 'SHARE_ACCEPTED') share.accepted = true;
    else drop(shares, share);
    return [200];
  };

  routes['POST /ocm/token'] = async (request) => {
    const { grant_type, client_id, code } = request.content;
    need(
      request.headers['content-type'].includes('urlencoded') && grant_type === 'authorization_code',
      400,
      'bad form',
    );
    await verify(request, client_id);
    const share = need(
      outbox.find(({ secret, server }) => secret === code && server === client_id),
      400,
      'invalid_grant',
    );
    share.tokens.push(newSecret());
    return [200, { access_token: share.tokens.at(-1), token_type: 'Bearer', expires_in: 3600 }];
  };

  routes['POST /ocm/invite-accepted'] = async (request) => {
    const { recipientProvider, token, userID, email, name } = request.content;
    await verify(request, recipientProvider);
    need(isText(userID) && email !== undefined && name !== undefined && self.invites.delete(token), 400, 'bad invite');
    contacts.push(`${userID}@${recipientProvider}`);
    return [200, me];
  };

  self.fallback = (request) => {
    need(request.path.startsWith(ROOT), 404, 'no such page');
    const share = need(
      outbox.find(({ tokens }) => tokens.includes(presented(request, 'Bearer'))),
      401,
      'no token',
    );
    return serveShare(request, `${ROOT}/${share.id}`, share.content);
  };

  /** Its notifications have no `notification` member, and so no secret. */
  async function notify({ server, providerId }, notificationType) {
    const { endPoint, capabilities } = await discover(server);
    if (!capabilities.includes('notifications')) return;
    succeed(await send(`${endPoint}/notifications`, { notificationType, providerId, resourceType: 'file' }), 200, 201);
  }

  return Object.assign(self, {
    address: `${me.userID}@${self.server}`,
    discover,
    invite: () => self.newInvite('base64url'),
    async acceptInvite({ token, server }) {
      const answer = await send(`${(await discover(server)).endPoint}/invite-accepted`, {
        recipientProvider: self.server,
        token,
        ...me,
      });
      contacts.push(`${succeed(answer, 200, 201).userID}@${server}`);
    },
    accept: (share) => notify(share, 'SHARE_ACCEPTED'),
    decline: (share) => notify(share, 'SHARE_DECLINED'),
    async mount({ server, uri, secret }) {
      const { root, tokenEndPoint } = await discover(server);
      return mount(URL.parse(uri)?.host === server ? uri : root + uri, async () => {
        const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: self.server, code: secret });
        const { access_token, token_type, expires_in } = succeed(await send(tokenEndPoint, form), 200);
        need(token_type === 'Bearer' && Number.isInteger(expires_in) && expires_in > 0, 500, 'bad token response');
        return `Bearer ${access_token}`;
      });
    },
    async share(address, name, content) {
      const { server } = split(address);
      const peer = await discover(server);
      const share = { providerId: randomUUID(), id: randomUUID(), server, secret: newSecret(), tokens: [], content };
      // Its known fault: asked for an absolute URI, it builds one on the recipient's root.
      const uri = peer.wants === 'absolute' ? peer.root + share.id : share.id;
      const webdav = { uri, sharedSecret: share.secret, permissions: ['read'], requirements: ['must-exchange-token'] };
      outbox.push(share);
      const answer = await send(`${peer.endPoint}/shares`, {
        shareWith: address,
        name,
        providerId: share.providerId,
        owner: self.address,
        sender: self.address,
        shareType: 'user',
        resourceType: 'file',
        protocol: { name: 'multi', webdav },
      });
      succeed(answer, 200, 201);
      return share;
    },
  });
}
