import ipaddr from 'ipaddr.js';

export type Network = ReturnType<typeof ipaddr.parseCIDR>;

/** Where peers may be reached, beyond HTTPS on public addresses. */
export interface ReachPolicy {
  /** A trial set-up allows peers on loopback, over the scheme of its own public URL. */
  readonly loopback?: 'http' | 'https';
  readonly privateNetworks: readonly Network[];
}

export type AddressKind = 'public' | 'loopback' | 'private';

const GLOBAL_UNICAST = ipaddr.parseCIDR('2000::/3');
const NAT64 = ipaddr.parseCIDR('64:ff9b::/96');

/** An IPv6 address that only wraps an IPv4 one is judged as that address. */
function parseAddress(address: string): ipaddr.IPv4 | ipaddr.IPv6 {
  const parsed = ipaddr.process(address);
  return parsed.kind() === 'ipv6' && parsed.match(NAT64)
    ? ipaddr.fromByteArray(parsed.toByteArray().slice(12))
    : parsed;
}

/** Anything that is not plainly on the public internet counts as private. */
export function classifyAddress(address: string): AddressKind {
  if (!ipaddr.isValid(address)) return 'private';
  const parsed = parseAddress(address);
  // Behind NAT64, 127.0.0.1 is the translator's loopback and not ours.
  if (ipaddr.process(address).range() === 'loopback') return 'loopback';
  return parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(GLOBAL_UNICAST))
    ? 'public'
    : 'private';
}

export function mayConnect(address: string, policy: ReachPolicy): boolean {
  const kind = classifyAddress(address);
  if (kind === 'public' || (kind === 'loopback' && policy.loopback)) return true;
  return inNetworks(address, policy.privateNetworks);
}

export function inNetworks(address: string, networks: readonly Network[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = parseAddress(address);
  return networks.some((network) => network[0].kind() === parsed.kind() && parsed.match(network));
}

/** The address in a URL's host, if it is one and not a name. */
export function literalAddress(hostname: string): string | undefined {
  const bare = hostname.replace(/^\[|\]$/g, '');
  // The library refuses a name by throwing inside, which is slow.
  return /:|^[\da-fx.]+$/i.test(bare) && ipaddr.isValid(bare) ? bare : undefined;
}

export function isLoopbackHost(hostname: string): boolean {
  const address = literalAddress(hostname);
  return address ? classifyAddress(address) === 'loopback' : hostname === 'localhost';
}

export function schemeFor(hostname: string, policy: ReachPolicy): 'http' | 'https' {
  return (isLoopbackHost(hostname) && policy.loopback) || 'https';
}

export const NOT_PUBLIC = 'is not on a public address; list its network in OCM_PRIVATE_NETWORKS to allow it';

/** Why a peer's URL may not be called, as far as that shows without resolving its name. */
export function urlRefusal(url: URL, policy: ReachPolicy): string | undefined {
  if (url.protocol !== 'https:' && url.protocol !== `${schemeFor(url.hostname, policy)}:`) {
    return `${url.origin} is not HTTPS`;
  }
  const address = url.hostname === 'localhost' ? '127.0.0.1' : literalAddress(url.hostname);
  return address && !mayConnect(address, policy) ? `${url.host} ${NOT_PUBLIC}` : undefined;
}

export function parseNetwork(cidr: string): Network | undefined {
  return ipaddr.IPv4.isValidCIDRFourPartDecimal(cidr) || ipaddr.IPv6.isValidCIDR(cidr)
    ? ipaddr.parseCIDR(cidr)
    : undefined;
}

/** What a limit counts by: an IPv4 address, or an IPv6 /64, since a host can have any address in that. */
export function sourceOf(address: string): string {
  return ipaddr.isValid(address) ? ipaddr.process(address).toByteArray().slice(0, 8).join('.') : address;
}
