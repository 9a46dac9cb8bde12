import type { OpenWays } from '../../db/index.js';
import {
  DIALECTS,
  type Discovery,
  hostOf,
  type IncomingShare,
  Problem,
  protocolName,
  sshHost,
  webdavUrl,
} from '../ocm/index.js';

interface Context {
  readonly share: IncomingShare;
  readonly peer: Discovery;
  readonly verified: boolean;
  readonly hasSshKey: boolean;
}

/**
 * Settles how a share will be opened, so that this holds even while its sender's discovery is down. A protocol that
 * cannot be used is left out. Throws if that leaves none.
 */
export function waysToOpen(context: Context): OpenWays {
  const found = { webdav: webdavWay(context), webapp: webappWay(context), ssh: sshWay(context) };
  const usable = <Way>(way: Way | Problem) => (way instanceof Problem ? undefined : way);
  const ways = { webdav: usable(found.webdav), webapp: usable(found.webapp), ssh: usable(found.ssh) };
  if (Object.values(ways).some(Boolean)) return ways;
  throw protocolName.options.map((name) => found[name]).find(Boolean);
}

function webdavWay(context: Context): OpenWays['webdav'] | Problem {
  const { share, peer } = context;
  const { webdav } = share.protocols;
  if (!webdav) return undefined;
  const { server } = share.sender;
  const url = webdavUrl(webdav.uri, share.resourceType, server, peer);
  if (!url)
    return new Problem('invalid_request', `protocol.webdav.uri: is relative, and ${server} advertises no WebDAV root`);
  if (!isTrustedOrigin(context, url.origin)) return foreignOrigin('webdav', share);
  return {
    url: url.href,
    exchange: webdav.mustExchange ? 'must' : peer.tokenEndPoint ? 'may' : 'never',
    basic: webdav.uri === undefined || DIALECTS[peer.dialect].basicAuth,
  };
}

function webappWay(context: Context): OpenWays['webapp'] | Problem {
  const { share, peer } = context;
  const { webapp } = share.protocols;
  if (!webapp) return undefined;
  // Its secret must never reach a browser, so it is of no use without tokens.
  if (!peer.tokenEndPoint)
    return new Problem('unsupported', 'this server takes a web app only from a sender with a tokenEndPoint');
  return isTrustedOrigin(context, new URL(webapp.uri).origin) ? webapp : foreignOrigin('webapp', share);
}

function sshWay({ share, verified, hasSshKey }: Context): OpenWays['ssh'] | Problem {
  const { ssh } = share.protocols;
  if (!ssh) return undefined;
  // A key, once given, cannot be taken back from the sender when a member leaves, and asks for no second factor.
  if (share.shareType !== 'user' || share.needsMfa)
    return new Problem('unsupported', 'this server takes ssh only for a user and without must-use-mfa');
  if (!verified && sshHost(ssh.uri) !== hostOf(share.sender.server)) return foreignOrigin('ssh', share);
  if (hasSshKey) return ssh;
  return new Problem('invalid_request', 'the recipient has no SSH key here; ask them to add one, or share without ssh');
}

/** Anyone can write an unsigned share in a peer's name, so it may lead nowhere but to that peer. */
function isTrustedOrigin({ peer, verified }: Context, origin: string): boolean {
  const own = [peer.endPoint, ...peer.resources.flatMap(({ webdavRoot }) => webdavRoot ?? [])];
  return verified || own.some((url) => new URL(url).origin === origin);
}

function foreignOrigin(protocol: string, { sender }: IncomingShare): Problem {
  return new Problem(
    'forbidden',
    `protocol.${protocol}.uri: an unsigned share must be on the origin of ${sender.server}`,
  );
}
