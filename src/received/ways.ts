import type { OpenWays } from '../../db/index.js';
import { DIALECTS, type Discovery, hostOf, type IncomingShare, Problem, sshHost, webdavUrl } from '../ocm/index.js';

/** Settles how a share will be opened, so that this holds even while its sender's discovery is down. */
export function waysToOpen(share: IncomingShare, peer: Discovery, verified: boolean): OpenWays {
  const { webdav, webapp, ssh } = share.protocols;
  const { server } = share.sender;
  const url = webdav && webdavUrl(webdav.uri, share.resourceType, server, peer);
  if (webdav && !url)
    throw new Problem('invalid_request', `protocol.webdav.uri: is relative, and ${server} advertises no WebDAV root`);
  const ways: OpenWays = {
    webdav: webdav &&
      url && {
        url: url.href,
        exchange: webdav.mustExchange ? 'must' : peer.tokenEndPoint ? 'may' : 'never',
        basic: webdav.uri === undefined || DIALECTS[peer.dialect].basicAuth,
      },
    // Its secret must never reach a browser, so it is of no use without tokens.
    webapp: peer.tokenEndPoint ? webapp : undefined,
    // A key, once given, cannot be taken back from the sender when a member leaves, and asks for no second factor.
    ssh: share.shareType === 'user' && !share.needsMfa ? ssh : undefined,
  };
  if (!Object.values(ways).some(Boolean)) {
    throw new Problem(
      'unsupported',
      'this server takes a web app only from a sender with a tokenEndPoint, and ssh only for a user and without must-use-mfa',
    );
  }
  if (!verified) requireOwnOrigin(ways, share, peer);
  return ways;
}

/** Anyone can write an unsigned share in a peer's name, so it may lead nowhere but to that peer. */
function requireOwnOrigin({ webdav, webapp, ssh }: OpenWays, { sender }: IncomingShare, peer: Discovery): void {
  const own = [peer.endPoint, ...peer.resources.flatMap(({ webdavRoot }) => webdavRoot ?? [])].map(
    (url) => new URL(url).origin,
  );
  const foreign = {
    webdav: webdav && !own.includes(new URL(webdav.url).origin),
    webapp: webapp && !own.includes(new URL(webapp.uri).origin),
    ssh: ssh && sshHost(ssh.uri) !== hostOf(sender.server),
  };
  const [protocol] = Object.entries(foreign).find(([, elsewhere]) => elsewhere) ?? [];
  if (protocol)
    throw new Problem(
      'forbidden',
      `protocol.${protocol}.uri: an unsigned share must be on the origin of ${sender.server}`,
    );
}
