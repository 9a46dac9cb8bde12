import { basic, drop, fetchDiscovery, isText, need, newSecret, post, split, startProduct, succeed } from './server.js';
import { ownCloudRights, presented, sabreMount, serveShare } from './webdav.js';

const OCM = '/index.php/apps/federatedfilesharing';

/** ownCloud 10: no keys, invites or tokens, and its resource types under `shareTypes`. */
export async function startOwnCloud(options) {
  const self = await startProduct(options);
  const { base, routes, inbox, outbox } = self;
  self.discovery = {
    enabled: true,
    apiVersion: '1.0-proposal1',
    endPoint: base + OCM,
    shareTypes: [{ name: 'file', protocols: { webdav: '/public.php/webdav/' } }],
  };
  routes['GET /ocm-provider/'] = () => [200, self.discovery];
  const discover = (server) => fetchDiscovery(server, ['/ocm-provider/']);

  routes[`POST ${OCM}/shares`] = ({ content }) => {
    const { shareWith, name, providerId, owner, shareType, resourceType, protocol } = content;
    need([shareWith, name, providerId, owner, protocol?.options?.sharedSecret].every(isText), 400, 'missing');
    need(!/[/\\]/.test(name), 400, 'invalid name');
    need(protocol.name === 'webdav' && shareType === 'user' && resourceType === 'file', 501, 'not supported');
    need(split(shareWith).user === 'tomas', 400, 'unknown user');
    inbox.push({ providerId, name, server: split(owner).server, secret: protocol.options.sharedSecret });
    return [201, []];
  };

  routes[`POST ${OCM}/notifications`] = ({
    content: { notificationType: type, resourceType, providerId, notification },
  }) => {
    need(providerId && notification?.sharedSecret, 400, 'missing');
    need(resourceType === 'file' && /^SHARE_(ACCEPTED|DECLINED|UNSHARED)$/.test(type), 501, 'not supported');
    const shares = type === 'SHARE_UNSHARED' ? inbox : outbox;
    const share = need(
      shares.find((made) => made.providerId === providerId),
      400,
      'unknown share',
    );
    need(share.secret === notification.sharedSecret, 403, 'wrong secret');
    if (type === 'SHARE_ACCEPTED') share.accepted = true;
    else drop(shares, share);
    return [201, []];
  };

  self.fallback = (request) => {
    const root = `${self.folder}/public.php/webdav`;
    need(request.path.startsWith(root), 404, 'no such page');
    const share = need(
      outbox.find(({ secret }) => secret === presented(request, 'Basic')),
      401,
      'not authenticated',
    );
    return serveShare(request, root, share.content, ownCloudRights(share.writable));
  };

  const send = async (server, path, body) =>
    succeed(await post(`${(await discover(server)).endPoint}/${path}`, body), 201);
  const notify = ({ server, providerId, secret }, notificationType) =>
    send(server, 'notifications', {
      notificationType,
      resourceType: 'file',
      providerId,
      notification: { sharedSecret: secret },
    });

  let lastId = 0;
  return Object.assign(self, {
    address: `tomas@${self.server}`,
    discover,
    accept: (share) => notify(share, 'SHARE_ACCEPTED'),
    decline: (share) => notify(share, 'SHARE_DECLINED'),
    async mount({ server, secret }) {
      const root = (await discover(server)).shareTypes?.[0].protocols.webdav ?? '/public.php/webdav';
      return sabreMount(`http://${server}${root}`, () => basic(`${secret}:`));
    },
    async share(address, name, content, writable = false) {
      lastId += 1;
      const share = {
        providerId: String(lastId),
        server: split(address).server,
        secret: newSecret(15),
        content,
        writable,
      };
      outbox.push(share);
      await send(share.server, 'shares', {
        shareWith: address,
        name,
        providerId: share.providerId,
        owner: `tomas@${base}`,
        ownerDisplayName: 'Tomas',
        sender: `tomas@${base}`,
        senderDisplayName: 'Tomas',
        shareType: 'user',
        resourceType: 'file',
        protocol: { name: 'webdav', options: { sharedSecret: share.secret } },
      });
      return share;
    },
    unshare(share) {
      drop(outbox, share);
      return notify(share, 'SHARE_UNSHARED');
    },
  });
}
