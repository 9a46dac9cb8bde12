// oidc-provider in memory, with client credentials, `private_key_jwt` and Ed25519.
import { generateKeyPairSync } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import Provider from 'oidc-provider';

const { port, origin, client, jwk, accessTokenFormat } = JSON.parse(process.argv[2]);
const ownKey = generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' });

/** Its own store keeps only the last 1,000 entries or so, which would lose the tokens that are to be introspected. */
function adapter(model) {
  const entries = new LRUCache({ max: model === 'ReplayDetection' ? 1000 : 20_000 });
  return { upsert: async (id, payload) => entries.set(id, payload), find: async (id) => entries.get(id) };
}

const provider = new Provider(origin, {
  adapter,
  jwks: { keys: [{ ...ownKey, alg: 'Ed25519' }] },
  clients: [
    {
      client_id: client,
      jwks: { keys: [jwk] },
      token_endpoint_auth_method: 'private_key_jwt',
      id_token_signed_response_alg: 'Ed25519',
      grant_types: ['client_credentials'],
      response_types: [],
      redirect_uris: [],
    },
  ],
  ttl: { ClientCredentials: 3600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      defaultResource: () => 'urn:files',
      getResourceServerInfo: () => ({ scope: 'read', accessTokenFormat, jwt: { sign: { alg: 'Ed25519' } } }),
    },
  },
});
provider.listen(port, '127.0.0.1', () => console.error('oidc-provider is serving'));
