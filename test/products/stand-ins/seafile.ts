import { randomUUID } from 'node:crypto';
import { basic, drop, fetchDiscovery, need, post, split, startProduct, succeed } from './server.js';
import { mount, presented, serveShare } from './webdav.js';

const OCM = '/ocm-via-webdav';
const USER = 'tomas@mail.example.org';

/** Seafile with OCM via WebDAV: no keys, invites or tokens, and one `providerId` for all its shares. */
export async function startSeafile(options) {
  const self = await startProduct(options);
  const { routes, inbox, outbox } = self;
  const [ownId, library] = [randomUUID(), randomUUID()];
  self.discovery = {
    apiVersion: '1.0-proposal1',
    enabled: true,
    endPoint: `${self.base}${OCM}/`,
    resourceTypes: [{ name: 'file', protocols: { webdav: 'seafdav' }, shareTypes: ['user'] }],
  };
  routes['GET /ocm-provider/'] = () => [200, self.discovery];
  const discover = (server) => fetchDiscovery(server, ['/ocm-provider/']);

  async function open({ server, secret }) {
    const root = new URL((await discover(server)).resourceTypes[0].protocols.webdav, `http://${server}`);
    const padded = secret + ':'.repeat(4 - (secret.length % 4));
    return mount(root.href, () => basic(padded), { listing: {}, needs: ['getlastmodified'] });
  }

  routes[`POST ${OCM}/shares`] = async ({ content: { shareWith, sharedBy, name, providerId, protocol } }) => {
    const share = { providerId, name, server: sharedBy.split('@').at(-1), secret: protocol.options.sharedSecret };
    await (await open(share)).list();
    // It looks no user up: a share for anyone else is taken, and never seen.
    if (shareWith.split('http')[0].replace(/@+$/, '') === USER) inbox.push(share);
    return [201, { recipientDisplayName: 'Tomas' }];
  };

  routes[`POST ${OCM}/notifications`] = ({ content: { notificationType: type, providerId, notification } }) => {
    const shares = type === 'SHARE_UNSHARED' ? inbox : outbox;
    if (!/^SHARE_(ACCEPTED|DECLINED|UNSHARED)$/.test(type)) return [201];
    const share = shares.find(({ secret }) => secret === notification.sharedSecret);
    need(share?.providerId === providerId, 400, 'unknown share');
    if (type === 'SHARE_UNSHARED') drop(shares, share);
    else share.accepted = type === 'SHARE_ACCEPTED';
    return [201];
  };

  self.fallback = (request) => {
    need(request.path.startsWith('/seafdav'), 404, 'no such page');
    const share = need(
      outbox.find(({ secret }) => secret === presented(request, 'Basic')),
      401,
      'not authenticated',
    );
    return serveShare(request, '/seafdav', share.content);
  };

  const send = async (server, path, body) =>
    succeed(await post(`${(await discover(server)).endPoint}/${path}`, body), 201);
  const notify = ({ server, providerId, secret }, notificationType) =>
    send(server, 'notifications', {
      notificationType,
      providerId,
      resourceType: 'file',
      notification: { sharedSecret: secret },
    });

  return Object.assign(self, {
    address: `${USER}@${self.server}`,
    discover,
    mount: open,
    decline: (share) => notify(share, 'SHARE_DECLINED'),
    async share(address, name, content) {
      const secret = Buffer.from(`${library}:/${name}`).toString('base64');
      const share = { providerId: ownId, server: split(address).server, secret, content };
      const owner = self.address;
      await send(share.server, 'shares', {
        shareWith: address,
        name,
        description: '',
        providerId: ownId,
        owner,
        sender: owner,
        sharedBy: owner,
        shareType: 'user',
        resourceType: 'file',
        expiration: 0,
        protocol: { name: 'webdav', options: { permissions: 'read', sharedSecret: secret } },
      });
      // Only now does the share exist there.
      outbox.push(share);
      return share;
    },
    async unshare(share) {
      await notify(share, 'SHARE_UNSHARED');
      drop(outbox, share);
    },
  });
}
