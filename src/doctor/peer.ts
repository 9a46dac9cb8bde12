import { fetchDiscovery } from '../net/index.js';
import {
  DIALECTS,
  type Discovery,
  errorMessage,
  excerpt,
  hostOf,
  Problem,
  protocolName,
  type Server,
  supportFor,
  toProblem,
  usesCodeFlow,
  wantsCavage,
} from '../ocm/index.js';
import { chooseMode, currentPairings, type PairingRow } from '../pairings/index.js';
import { type Deps, requireWelcome, type Standing, standingOf } from '../peers/index.js';
import type { KeySet } from '../signatures/index.js';
import { attempt, compareClock, type Finding, failed, ok, type Report, report, warning } from './findings.js';

/** Says what would happen with another server. It only reads what that server publishes. */
export async function examinePeer(deps: Deps, server: Server): Promise<Report> {
  const { db, http, directory, clock } = deps;
  const standing = await standingOf(db, server);
  if (standing.denied)
    return report(server, [
      failed('rules', `${hostOf(server)} is denied`, 'find the rule with "frontdoor peer list", and remove it'),
    ]);
  const found = await fetchDiscovery(http, http.baseUrl(server)).catch(toProblem);
  if (found instanceof Error) {
    return report(server, [
      failed(
        'discovery',
        found.message,
        'check the address, with its port and any folder; else tell its operator what this says',
      ),
    ]);
  }
  const peer = {
    ...found,
    dialect: standing.dialect ?? found.dialect,
    codeFlow: usesCodeFlow(found, deps.stringsOnly),
  };
  let keys: KeySet | undefined;
  const keysFinding = await attempt('keys', 'until its operator mends that, its requests get 503 or 401', async () => {
    keys = await directory.withKeys(server, (set) => set);
    return describeKeys(keys);
  });
  const answer = await http
    .request({ method: 'GET', url: new URL(`${http.baseUrl(server)}/.well-known/ocm`) })
    .catch(() => undefined);
  const theirTime = new Date(String(answer?.headers.date));
  const signature = wantsCavage(peer, peer.endPoint) ? 'draft-cavage' : 'RFC 9421';
  const source = standing.dialect ? `by your rule; its discovery suggests ${found.dialect}` : 'from its discovery';
  const pairings = await currentPairings(db).where('token_server', 'is', null).orderBy('name').execute();
  return report(server, [
    ok(
      'discovery',
      `${excerpt(peer.provider) || 'an unnamed product'} at ${peer.endPoint}, with: ${excerpt(peer.capabilities.join(', ')) || 'no capabilities'}`,
    ),
    ok(
      'dialect',
      `${peer.dialect} (${source}): we send the ${DIALECTS[peer.dialect].shareForm} form, signed under ${signature}`,
    ),
    ...(peer.directoryEndPoint ? [ok('directory', `it lists its federations at ${peer.directoryEndPoint}`)] : []),
    keysFinding,
    ...(Number.isNaN(theirTime.getTime()) ? [] : [compareClock('its clock', theirTime, clock())]),
    ...sendingFindings(deps, standing, peer, pairings),
    await receivingFinding(deps, standing, keys),
  ]);
}

function describeKeys({ published, keys, cavageKey }: KeySet): string {
  if (!published) return 'it publishes none, so secrets and invites are its only proof';
  const usable = [...keys.map(({ alg }) => alg), ...(cavageKey ? ['RSA for draft-cavage'] : [])];
  if (usable.length === 0) throw new Error('it says that it signs, but publishes no key that we can use');
  return `it signs, with ${usable.join(', ')}`;
}

function sendingFindings(
  { trust, stringsOnly }: Deps,
  { server, outbound }: Standing,
  peer: Discovery,
  pairings: readonly PairingRow[],
): Finding[] {
  if (!trust.outbound || !outbound)
    return [warning('sending', 'new shares to it are switched off', 'see OCM_OUTBOUND and "frontdoor peer list"')];
  if (pairings.length === 0)
    return [
      warning('sending', 'there is nothing to share from', 'pair a Protocol Server; see "frontdoor gateway --help"'),
    ];
  const support = supportFor(peer, 'folder');
  const multi = DIALECTS[peer.dialect].shareForm === 'multi';
  const recipients = support?.shareTypes.includes('group') ? 'users and groups' : 'users';
  const findings = pairings.map((pairing) => {
    const { webdav, webapp, ssh } = pairing.protocols;
    const takes = {
      webdav,
      webapp: multi && peer.codeFlow && webapp?.targets.some((target) => support?.webappTargets.includes(target)),
      ssh: multi && ssh && support?.receivesSsh,
    };
    const entries = protocolName.options
      .filter((protocol) => takes[protocol])
      .map((protocol) => ({ protocol, uri: '' }));
    if (entries.length === 0)
      return warning(
        'sending',
        `it receives nothing that "${pairing.name}" serves`,
        'share with it through a WebDAV pairing',
      );
    try {
      const mode = chooseMode([{ ...pairing, entries }], peer.codeFlow);
      return ok(
        'sending',
        `"${pairing.name}" can share ${entries.map(({ protocol }) => protocol).join(', ')} with its ${recipients}, in ${mode} mode`,
      );
    } catch (error) {
      return failed('sending', errorMessage(error), `pair "${pairing.name}" again with that mode`);
    }
  });
  if (peer.criteria.includes('must-invite') || peer.dialect === 'ocis') {
    findings.push(
      warning(
        'sending',
        'it takes shares only between contacts',
        'exchange an invite first; see "frontdoor invite --help"',
      ),
    );
  }
  if (peer.needsStringsOnly && !stringsOnly) {
    findings.push(
      warning(
        'sending',
        'it cannot read objects in our discovery, which its token exchange needs, so it presents the secret itself',
        'to have it exchange tokens, or if its shares fail, set OCM_DISCOVERY_STRINGS_ONLY=true',
      ),
    );
  }
  if (peer.criteria.includes('allowlist'))
    findings.push(warning('sending', 'it has an allow list', `ask the operator of ${server} to put us on it`));
  return findings;
}

async function receivingFinding({ db, trust }: Deps, standing: Standing, keys?: KeySet): Promise<Finding> {
  const { server, inbound, unsigned } = standing;
  if (!trust.inbound || !inbound)
    return warning('receiving', 'new shares from it are switched off', 'see OCM_INBOUND and "frontdoor peer list"');
  const welcome = await requireWelcome(db, trust, server).catch((error: unknown) => {
    if (!(error instanceof Problem)) throw error;
  });
  if (!welcome)
    return warning('receiving', 'no rule puts it on the allow list', `run ${ruleFor({ ...standing, allowed: true })}`);
  if (!keys && !unsigned) return failed('receiving', 'its keys cannot be had', 'see the finding on keys');
  if (!keys?.published && trust.requireSignatures)
    return failed('receiving', 'it does not sign', 'set OCM_REQUIRE_SIGNATURES=false');
  if (trust.acceptFrom === 'contacts') return ok('receiving', 'its users can share with their contacts here');
  if (keys?.published || unsigned) return ok('receiving', 'its users can share with any user or group here');
  return warning(
    'receiving',
    'it does not sign, so its users can share only with their contacts here',
    `exchange invites; if it has none, run ${ruleFor({ ...standing, unsigned: true })}`,
  );
}

/** The command for a whole rule, since each replaces the one before. */
function ruleFor({ server, allowed, unsigned, autoAccept, outbound, maxPending, dialect }: Standing): string {
  const flags = [
    unsigned && '--unsigned',
    autoAccept && '--auto-accept',
    !outbound && '--no-outbound',
    maxPending !== undefined && `--max-pending ${maxPending}`,
    dialect && `--dialect ${dialect}`,
  ];
  return `"${['frontdoor peer', allowed ? 'allow' : 'set', server, ...flags].filter(Boolean).join(' ')}"`;
}
