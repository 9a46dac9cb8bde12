// CERNBox, and the two forks of its Reva. None of them signs or verifies, and each wants an invite first.
import { randomUUID } from 'node:crypto';
import { drop, fetchDiscovery, isText, need, newSecret, post, split, startProduct, succeed } from './server.js';
import { mount, presented, serveShare } from './webdav.js';

const PATHS = ['/.well-known/ocm', '/ocm-provider'];

/** What they share. `userID` is how it names its user; `remote` how it writes one of ours. */
async function startReva({ userID, root, remote = (address) => address, entry = {}, unknownSecret = 401, ...options }) {
  const self = await startProduct(options);
  const { routes, outbox, contacts } = self;
  const me = { userID, email: 'tomas@example.org', name: 'Tomas' };
  const discover = (server) => fetchDiscovery(server, PATHS);
  const send = async (server, path, body) => post(`${(await discover(server)).endPoint}/${path}`, body);
  routes['GET /.well-known/ocm'] = () => [200, self.discovery];
  routes['POST /ocm/notifications'] = () => [201];
  routes['POST /ocm/invite-accepted'] = ({ content: { token, userID, recipientProvider } }) => {
    need([token, userID, recipientProvider].every(isText), 400, 'missing');
    need(self.invites.has(token), 404, 'unknown token');
    need(!contacts.includes(`${userID}@${recipientProvider}`), 409, 'known user');
    contacts.push(`${userID}@${recipientProvider}`);
    return [200, me];
  };
  self.fallback = (request) => {
    // The web interface answers whatever else is asked.
    if (!request.path.startsWith(root)) return [200, '<!doctype html>', { 'content-type': 'text/html' }];
    const share = outbox.find(({ secret, tokens }) => (tokens ?? [secret]).includes(presented(request, 'Bearer')));
    if (!share) return [unknownSecret, ''];
    // Reva lists a single file twice, under its parent's path.
    const fileHrefs = unknownSecret === 401 ? [root, root] : undefined;
    return serveShare(request, `${root}/${share.providerId}`, share.content, { fileHrefs });
  };
  const protocolOf = ({ providerId, secret: sharedSecret, writable }) => {
    const permissions = writable ? ['read', 'write'] : ['read'];
    const webdav = { sharedSecret, permissions, uri: `${self.base}${root}/${providerId}`, ...entry };
    return { name: 'multi', options: {}, webdav };
  };
  return Object.assign(self, {
    address: `${userID}@${self.server}`,
    discover,
    send,
    protocolOf,
    invite: () => self.newInvite('base64'),
    async acceptInvite({ token, server }) {
      const answer = await send(server, 'invite-accepted', { recipientProvider: self.server, token, ...me });
      contacts.push(`${succeed(answer, 200).userID}@${server}`);
    },
    /** The checks of a new share that all three make. Returns its `webdav` entry. */
    admit({ shareWith, name, providerId, owner, sender, shareType, resourceType, protocol }, otherKeys) {
      need([shareWith, name, providerId, owner, sender].every(isText) && shareType === 'user', 400, 'missing');
      need(['file', 'folder'].includes(resourceType), 400, 'unknown resource type');
      const known = ['name', 'options', 'webdav', ...otherKeys];
      need(
        Object.keys(protocol).every((key) => known.includes(key)),
        400,
        'unknown protocol',
      );
      need(Object.keys(protocol.options ?? {}).length === 0, 400, 'options are not supported');
      need(split(shareWith).user === userID, 404, 'unknown user');
      need(contacts.includes(sender), 401, 'no invite');
      const { sharedSecret, permissions } = protocol.webdav;
      need(sharedSecret && permissions.every((right) => ['read', 'write', 'share'].includes(right)), 400, 'bad entry');
      return protocol.webdav;
    },
    async share(address, name, content, writable = false) {
      const share = { providerId: randomUUID(), ...split(address), secret: newSecret(), content, writable };
      if (entry.requirements) share.tokens = [];
      outbox.push(share);
      const answer = await send(share.server, 'shares', {
        shareWith: remote(address),
        name,
        description: '',
        providerId: share.providerId,
        owner: self.address,
        sender: self.address,
        ownerDisplayName: '',
        senderDisplayName: 'Tomas',
        code: '',
        shareType: 'user',
        resourceType: Buffer.isBuffer(content) ? 'file' : 'folder',
        expiration: 0,
        protocol: protocolOf(share),
      });
      need(succeed(answer, 200, 201), 500, 'the answer is no JSON');
      return share;
    },
  });
}

/** Whatever is in a share that came as `file` is shown under the name of the share. */
function namedAsShare(dav, { name, resourceType }) {
  const list = async (path) =>
    (await dav.list(path)).map((entry) => (resourceType === 'file' ? { ...entry, name } : entry));
  return { ...dav, list };
}

const hasOnlyStrings = ({ resourceTypes }) =>
  resourceTypes.flatMap(({ protocols }) => Object.values(protocols)).every(isText);

/** `codeFlow` and `provider` are settings of its operator. `old` is Reva 3.9.0 to 3.10.1. */
export async function startCernBox({ codeFlow, old = false, provider = 'CERNBox', ...options }) {
  const root = '/remote.php/dav/ocm';
  const entry = codeFlow ? { requirements: ['must-exchange-token'] } : {};
  const self = await startReva({ ...options, userID: 'tomas', root, entry });
  const protocols = { webdav: `${root}/`, 'webdav-receive': { uri: 'absolute' } };
  self.discovery = {
    enabled: true,
    apiVersion: '1.3.0',
    endPoint: `${self.base}/ocm`,
    provider,
    resourceTypes: ['file', 'folder'].map((name) => ({ name, shareTypes: ['user'], protocols })),
    capabilities: [
      'invites',
      ...(old ? ['webdav-uri'] : []),
      'protocol-object',
      ...(codeFlow ? ['exchange-token'] : []),
    ],
    criteria: ['must-invite'],
    tokenEndPoint: codeFlow ? `${self.base}/ocm/token` : '',
    ...(old && {
      apiVersion: '1.2.0',
      resourceTypes: [{ name: 'file', shareTypes: ['user'], protocols: { webdav: root } }],
      criteria: undefined,
    }),
  };
  self.routes['POST /ocm/shares'] = async ({ content }) => {
    const { uri, sharedSecret: secret, requirements = [] } = self.admit(content, ['webapp', 'embedded']);
    need(
      requirements.every((name) => name === 'must-exchange-token'),
      400,
      'unknown requirement',
    );
    const { providerId, name, resourceType } = content;
    if (!old) {
      const { resourceTypes } = await self.discover(split(content.sender).server);
      const listed = resourceTypes.find((entry) => entry.name === resourceType)?.protocols ?? {};
      need(
        Object.keys(content.protocol).every((key) => key === 'name' || key in listed),
        400,
        'protocol not advertised',
      );
    }
    self.inbox.push({ providerId, name, resourceType, uri, secret, requirements });
    return [201, { recipientDisplayName: 'Tomas' }];
  };
  self.routes['POST /ocm/token'] = ({ content: { code } }) => {
    const share = self.outbox.find(({ secret }) => secret === code);
    if (!share?.tokens) return [400, { error: 'invalid_grant' }];
    share.tokens.push(newSecret());
    return [200, { access_token: share.tokens.at(-1), token_type: 'Bearer', expires_in: 86_400 }];
  };
  self.mount = (share) => {
    const { uri, secret, requirements } = share;
    // It exchanges for every operation, at the origin of the URI, and names its identity provider as the client.
    const exchange = async () => {
      const found = await self.discover(new URL(uri).host);
      need(!old || hasOnlyStrings(found), 500, 'cannot unmarshal object into a field of type string');
      const form = new URLSearchParams({
        grant_type: 'authorization_code',
        code: secret,
        client_id: 'sso.example.org',
      });
      return succeed(await post(found.tokenEndPoint, form), 200).access_token;
    };
    const authorize = async () => `Bearer ${requirements.length > 0 ? await exchange() : secret}`;
    return namedAsShare(
      mount(uri, authorize, { needs: ['getlastmodified'], upload: { 'upload-length': '-1' } }),
      share,
    );
  };
  return self;
}

async function startFork({ apiVersion, provider, capabilities, ...options }) {
  const self = await startReva({ ...options, root: '/dav/ocm', unknownSecret: 500 });
  self.discovery = {
    enabled: true,
    apiVersion,
    endPoint: `${self.base}/ocm`,
    provider,
    resourceTypes: [{ name: 'file', shareTypes: ['user'], protocols: { webdav: '/dav/ocm' } }],
    capabilities,
  };
  self.routes['POST /ocm/shares'] = ({ content }) => {
    const { providerId, name, resourceType } = content;
    const webdav = self.admit(content, []);
    need(URL.canParse(webdav.uri), 400, 'the uri must be absolute');
    self.inbox.push({ providerId, name, resourceType, webdav });
    return [200];
  };
  self.mount = (share) => {
    const { uri, sharedSecret } = share.webdav;
    const listing = { headers: { depth: '1' }, body: "<d:propfind xmlns:d='DAV:'><allprop/></d:propfind>" };
    const options = { listing, dotted: true, needs: ['getetag', 'getlastmodified'], upload: { 'lock-token': '<>' } };
    const dav = mount(uri, () => `Bearer ${sharedSecret}`, options);
    const status = async (...request) => (await dav.send(...request)).status;
    // It chooses the token itself, and never reads the one in the answer.
    const lockinfo = (token) =>
      `<D:lockinfo><D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype><d:locktoken><d:href>${token}</d:href></d:locktoken></D:lockinfo>`;
    return {
      ...namedAsShare(dav, share),
      lock: (name, token) => status('LOCK', name, { body: lockinfo(token) }),
      refreshLock: (name, token) => status('LOCK', name, { headers: { if: `(${token})` } }),
      unlock: (name, token) => status('UNLOCK', name, { headers: { 'lock-token': `<${token}>` } }),
      writeLocked: (name, bytes, token) => dav.write(name, bytes, { 'lock-token': `<${token}>` }),
      async lockOf(name) {
        const body = "<d:propfind xmlns:d='DAV:'><d:prop><d:lockdiscovery/><d:getetag/></d:prop></d:propfind>";
        const { text } = await dav.send('PROPFIND', name, { headers: { depth: '0' }, body });
        return /<d:locktoken><d:href>(.*?)</.exec(text)?.[1];
      },
    };
  };
  return self;
}

export async function startOpenCloud(options) {
  const self = await startFork({
    ...options,
    userID: '4c510ada@https://idp.example.org',
    apiVersion: '1.2.0',
    provider: 'OpenCloud',
    capabilities: ['invites', 'webdav-uri', 'protocol-object'],
  });
  /** Whether its WAYF page can read a server's discovery. */
  self.listsInWayf = async (server) => hasOnlyStrings(await self.discover(server));
  return self;
}

export async function startOcis(options) {
  const userID = '4c510ada@idp.example.org';
  const self = await startFork({
    ...options,
    userID,
    remote: (address) => `${address}@${split(address).server}`,
    apiVersion: '1.1.0',
    provider: 'oCIS',
    capabilities: ['/invite-accepted'],
  });
  self.routes['POST /ocm/notifications'] = ({ content: { notificationType: type, providerId, notification } }) => {
    need(notification.grantee === userID, 400, 'no grantee');
    need(type === 'SHARE_UNSHARED' || type === 'SHARE_CHANGE_PERMISSION', 400, 'unsupported type');
    const share = need(
      self.inbox.find((taken) => taken.providerId === providerId),
      400,
      'unknown share',
    );
    if (type === 'SHARE_UNSHARED') drop(self.inbox, share);
    // The new entry replaces the old one whole.
    else share.webdav = need(notification.protocol, 400, 'no protocol').webdav;
    return [201];
  };
  const notify = async ({ server, user, providerId }, notificationType, more = {}) => {
    const notification = { grantee: `${user}@${server}`, ...more };
    succeed(
      await self.send(server, 'notifications', { notificationType, resourceType: 'file', providerId, notification }),
      200,
      201,
    );
  };
  return Object.assign(self, {
    notify,
    change: (share, writable) =>
      notify(share, 'SHARE_CHANGE_PERMISSION', { protocol: self.protocolOf(Object.assign(share, { writable })) }),
    unshare(share) {
      drop(self.outbox, share);
      return notify(share, 'SHARE_UNSHARED');
    },
  });
}
