import { startStandIn } from './stand-in.js';

export const SECRET = 'the-secret-of-the-peer';

/** Another institution's server, as the newest draft has it. With `keyless` it neither has keys nor signs. */
export async function startPeer({ keyless = false, codeFlow = true, ...options } = {}) {
  const peer = await startStandIn(options);
  const { origin, server } = peer;
  const protocols = { webdav: '/remote/dav/', 'webdav-receive': { uri: 'absolute' } };
  const discovery = {
    enabled: true,
    apiVersion: '1.5.0',
    endPoint: `${origin}/ocm`,
    resourceTypes: ['file', 'folder'].map((name) => ({ name, shareTypes: ['user'], protocols: { ...protocols } })),
    capabilities: [
      'notifications',
      'invites',
      'protocol-object',
      ...(codeFlow ? ['exchange-token'] : []),
      ...(keyless ? [] : ['http-sig']),
    ],
    tokenEndPoint: codeFlow ? `${origin}/ocm/token` : undefined,
    jwksUri: keyless ? undefined : `${origin}/.well-known/jwks.json`,
  };
  if (keyless) {
    peer.key = null;
    delete peer.routes['GET /.well-known/jwks.json'];
  }
  const ifSigned = (answer) => (request) => (request.signer ? answer(request) : [401, { message: 'not signed' }]);
  Object.assign(peer.routes, {
    'GET /.well-known/ocm': () => [200, discovery],
    'POST /ocm/shares': ifSigned(() => [201, { recipientDisplayName: 'Tomas' }]),
    'POST /ocm/notifications': ifSigned(() => [201]),
    'POST /ocm/invite-accepted': ifSigned(() => [200, { userID: 'tomas', email: 'tomas@example.org', name: 'Tomas' }]),
    'POST /ocm/token': ifSigned(() => [
      200,
      { access_token: `token-${peer.seen('/ocm/token').length}`, token_type: 'Bearer', expires_in: 600 },
    ]),
  });

  const shareFor = (door, { webdav = {}, ...fields } = {}) => ({
    shareWith: `alice@${door.server}`,
    name: 'Results',
    providerId: 'share-1',
    owner: `tomas@${server}`,
    sender: `tomas@${server}`,
    shareType: 'user',
    resourceType: 'folder',
    protocol: {
      name: 'multi',
      webdav: {
        uri: 'share-1',
        sharedSecret: SECRET,
        permissions: ['read'],
        requirements: codeFlow ? ['must-exchange-token'] : [],
        ...webdav,
      },
    },
    ...fields,
  });
  return Object.assign(peer, {
    discovery,
    shareFor,
    share: (door, fields, how) => peer.post(`${door.origin}/ocm/shares`, shareFor(door, fields), how),
    notify: (door, notificationType, file, { sharedSecret, ...how } = {}) => {
      const body = {
        notificationType,
        senderDomain: server,
        resourceType: 'file',
        notification: { file, sharedSecret },
      };
      return peer.post(`${door.origin}/ocm/notifications`, body, how);
    },
    exchange: (door, code, fields, how) => {
      const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: server, code, ...fields });
      return peer.post(`${door.origin}/ocm/token`, form, how);
    },
    acceptInvite: (door, token, fields, how) => {
      const body = {
        recipientProvider: server,
        token,
        userID: 'tomas',
        email: 'tomas@example.org',
        name: 'Tomas',
        ...fields,
      };
      return peer.post(`${door.origin}/ocm/invite-accepted`, body, how);
    },
    /** The secret of a share that it was sent. */
    secretOf: (providerId) =>
      peer.bodies('/ocm/shares').find((body) => body.providerId === providerId).protocol.webdav.sharedSecret,
    noticeTypes: () => peer.bodies('/ocm/notifications').map(({ notificationType }) => notificationType),
  });
}
