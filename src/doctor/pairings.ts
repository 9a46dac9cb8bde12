import { randomUUID } from 'node:crypto';
import { joinUrl } from '../ocm/index.js';
import { checkPairing, type PairingRow } from '../pairings/index.js';
import { type Deps, post } from '../peers/index.js';
import { attempt, type Finding, failed, ok, warning } from './findings.js';

export async function pairingFindings(
  deps: Deps,
  { name, integration_api: api, revoke_path, modes, protocols }: PairingRow,
): Promise<Finding[]> {
  const check = `pairing ${name}`;
  const seen = await checkPairing(deps, name);
  const findings = seen.findings.map((found) =>
    found.ok
      ? ok(check, found.message)
      : failed(check, found.message, `start it, or correct its URLs with "frontdoor pairing add ${name}"`),
  );
  if (seen.ok && protocols.webdav) findings.push(await webdavFinding(deps, check, protocols.webdav.uri));
  if (!seen.ok || !api || !modes.includes('provisioned')) return findings;
  const advice = `it must list ${deps.site.origin} as its OCM server, reach our key set, and know its own public URL as ${new URL(api).origin}`;
  const signed = await attempt(check, advice, async () => {
    const body = JSON.stringify({ sender: `doctor@${deps.site.server}`, providerId: randomUUID() });
    await post(deps, {
      step: 'revoking a share that does not exist',
      url: joinUrl(api, revoke_path),
      body,
      to: 'protocol-server',
    });
    return 'it takes our signed requests';
  });
  return [...findings, signed];
}

function webdavFinding({ http }: Deps, check: string, uri: string): Promise<Finding> {
  const advice = 'check its --webdav URL';
  return attempt(check, advice, async () => {
    const { status } = await http.request({ method: 'GET', url: new URL(joinUrl(uri, randomUUID())), trusted: true });
    return status === 401 || status === 403
      ? `${uri} asks for a credential`
      : warning(check, `${uri} answered ${status} for a share without a credential, not 401`, advice);
  });
}

/** Which peers the pairings leave out. */
export function reachFindings(pairings: readonly PairingRow[]): Finding[] {
  const webdav = pairings.filter(({ protocols }) => protocols.webdav);
  if (webdav.length === 0)
    return [
      warning(
        'pairings',
        'no pairing serves WebDAV, so files can be received but not shared',
        'run "frontdoor gateway", and pair it with the line that it prints',
      ),
    ];
  return webdav.flatMap(({ name, modes, protocols }) => [
    ...(modes.includes('introspected')
      ? []
      : [
          warning(
            `pairing ${name}`,
            'it cannot serve peers without the Code Flow, such as Nextcloud before 35 and oCIS',
            'pair it again with "introspected" among its --modes, and its --domain; the gateway prints that line',
          ),
        ]),
    ...(protocols.webdav?.relay
      ? []
      : [
          warning(
            `pairing ${name}`,
            'it is not relayed, and most peers look for WebDAV only on our own origin',
            'pair it without --no-relay',
          ),
        ]),
  ]);
}
