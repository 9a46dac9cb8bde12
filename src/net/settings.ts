// The settings of outgoing connections, which the server and the command line share.
import { Problem } from '../ocm/index.js';
import { type ClientOptions, parseProxy } from './client.js';
import { type Network, parseNetwork } from './guard.js';

export function readProxySettings(env: NodeJS.ProcessEnv): Pick<ClientOptions, 'httpsProxy' | 'noProxy'> {
  const given = env.HTTPS_PROXY || env.https_proxy;
  const httpsProxy = given ? parseProxy(given) : undefined;
  if (given && !httpsProxy)
    throw new Problem('invalid_request', 'HTTPS_PROXY must look like http://proxy.example.org:3128');
  return { httpsProxy, noProxy: env.NO_PROXY || env.no_proxy };
}

/** Addresses and CIDRs, separated by commas or white space. */
export function readNetworks(env: NodeJS.ProcessEnv, name: string): Network[] {
  return (env[name]?.match(/[^\s,]+/g) ?? []).map((text) => {
    const network = parseNetwork(text.includes('/') ? text : `${text}/${text.includes(':') ? 128 : 32}`);
    if (!network) throw new Problem('invalid_request', `${name} must be a list of CIDRs, such as 10.0.0.0/8,fd00::/8`);
    return network;
  });
}
