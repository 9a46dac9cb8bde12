import { startStandIn, verifiedJwt } from './stand-in.js';

/** A Protocol Server in Provisioned Integration. Any request under /dav/ answers with the rights that it has. */
export async function startProtocolServer(options = {}) {
  const server = await startStandIn(options);
  const records = new Map();
  const fromSender =
    (act) =>
    ({ signer, json }) =>
      signer && json.sender.endsWith(`@${new URL(signer).host}`)
        ? act(json)
        : [401, { message: 'not signed by the sender' }];
  Object.assign(server.routes, {
    'GET /ip': () => [200, { status: 'ok' }],
    'POST /ip/shares': fromSender((share) => {
      records.set(share.providerId, share);
      return [201, { status: 'stored' }];
    }),
    'POST /ip/revoke': fromSender(({ providerId }) => [
      200,
      { status: records.delete(providerId) ? 'revoked' : 'gone' },
    ]),
    '*': async ({ path, headers }) => {
      if (!path.startsWith('/dav/')) return [404];
      if (!headers.authorization) return [401];
      const { claims } = await verifiedJwt(headers.authorization.replace('Bearer ', ''));
      const record = records.get(claims.client_id);
      const bound = record?.owner === `${claims.sub}@${new URL(claims.iss).host}` && record.shareWith === claims.aud;
      return bound
        ? [200, { resource: record.protocol.webdav.resource, permissions: record.protocol.webdav.permissions }]
        : [401];
    },
  });
  const pairing = ({ relay, ...fields } = {}) => ({
    protocols: { webdav: { uri: `${server.origin}/dav`, relay } },
    modes: ['provisioned'],
    integrationApi: `${server.origin}/ip`,
    ...fields,
  });
  return Object.assign(server, { records, pairing });
}
