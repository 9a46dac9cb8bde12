import { connect } from 'node:tls';
import { z } from 'zod';
import { fetchKeySet, isLoopbackHost, literalAddress, noAnswer, unwelcome } from '../net/index.js';
import { type Discovery, JWKS_PATH, parseJson, parseJsonIfAny, RELAY_PATH, readDiscovery } from '../ocm/index.js';
import { currentPairings } from '../pairings/index.js';
import { type Deps, post } from '../peers/index.js';
import { type Signature, signatureRefusal, verifySignature } from '../signatures/index.js';
import { databaseFacts, outboxBacklog } from '../upkeep/index.js';
import { attempt, compareClock, type Finding, ok, type Report, report, warning } from './findings.js';
import { pairingFindings, reachFindings } from './pairings.js';
import { settingsFindings } from './settings.js';

/** Takes only requests that we signed ourselves, to show whether a signature survives the way here. */
export const ECHO_PATH = '/ocm/echo';

const PROXY_ADVICE =
  'OCM_PUBLIC_URL must lead to this server, and the proxy must pass on every path, method and header unchanged';

const echoed = z.object({ untrustedProxy: z.string().optional() });

export async function verifyOwnSignature({ keyring }: Deps, signature?: Signature): Promise<void> {
  if (!signature) throw signatureRefusal('the request is not signed', 'missing');
  verifySignature(signature, {
    published: true,
    keys: await keyring.published(),
    cavageKey: (await keyring.signer('cavage')).publicHalf,
  });
}

/** Looks at this server from its public URL, as a peer would. */
export async function examineSelf(deps: Deps): Promise<Report> {
  const { db, site, clock } = deps;
  const { version, now } = await databaseFacts(db);
  const clocks = compareClock("the database's clock", now, clock());
  const pairings = await currentPairings(db).orderBy('name').execute();
  const { depth, failing, oldestSeconds } = await outboxBacklog(db);
  const waiting = `${depth} messages wait, of which ${failing} have failed; the oldest is ${oldestSeconds} s old`;
  const [front, tls, ...served] = await Promise.all([
    frontFindings(deps),
    tlsFinding(deps),
    ...pairings.map((pairing) => pairingFindings(deps, pairing)),
  ]);
  return report(site.server, [
    ...(await settingsFindings(deps)),
    ...front,
    tls,
    clocks,
    await attempt(
      'database',
      'until it takes writes, no share can be made or revoked; free space, or point DATABASE_URL at the primary',
      () => deps.checkHealth({ fresh: true }).then(() => `PostgreSQL ${version} answers and takes writes`),
    ),
    failing > 0
      ? warning('outbox', waiting, 'see why with "frontdoor outbox list"')
      : ok('outbox', 'no message is held up'),
    ...served.flat(),
    ...reachFindings(pairings),
  ]);
}

async function frontFindings(deps: Deps): Promise<Finding[]> {
  const { http, site, keyring } = deps;
  let own: Discovery | undefined;
  const discovery = (check: string, path: string) =>
    attempt(check, PROXY_ADVICE, async () => {
      const answer = await http.request({ method: 'GET', url: new URL(site.origin + path), trusted: true });
      if (answer.status !== 200) throw unwelcome(answer);
      const found = readDiscovery(parseJson(answer.body), answer.url.href);
      if (found.endPoint !== `${site.origin}/ocm`)
        throw new Error(`${site.origin}${path} is the document of ${found.endPoint}`);
      own ??= found;
      return `${site.origin}${path} is our discovery document`;
    });
  const findings = [await discovery('public URL', '/.well-known/ocm')];
  if (!own) return findings;
  const self: Discovery = own;

  let untrustedProxy: string | undefined;
  const echo = (check: string, dialect: Discovery['dialect'], advice: string) =>
    attempt(check, advice, async () => {
      const answer = await post(deps, {
        step: 'calling ourselves',
        url: site.origin + ECHO_PATH,
        body: '{}',
        to: { ...self, dialect },
        trusted: true,
      });
      untrustedProxy ??= echoed.safeParse(parseJsonIfAny(answer.body)).data?.untrustedProxy;
      return 'a request that we signed arrives intact';
    });
  const keys = attempt(
    'keys',
    'all replicas must use one database, and the proxy must not cache the key set for long',
    async () => {
      const { id } = await keyring.signer();
      const listed = await fetchKeySet(http, site.origin + JWKS_PATH, true);
      if (!listed?.keys.some((key) => key.id === id)) throw new Error(`${site.origin}${JWKS_PATH} lacks our key ${id}`);
      return `${id} is published`;
    },
  );
  const relay = attempt('relay', PROXY_ADVICE, async () => {
    const { status, body } = await http.transfer({
      method: 'PROPFIND',
      origin: new URL(site.origin),
      path: RELAY_PATH,
      trusted: true,
      signal: AbortSignal.timeout(10_000),
    });
    body.on('error', () => {}).resume();
    if (status !== 401)
      throw new Error(`a PROPFIND of ${RELAY_PATH} without a credential was answered ${status}, not 401`);
    return `WebDAV requests reach ${RELAY_PATH}`;
  });
  const rest = [
    discovery('old discovery path', '/ocm-provider/'),
    keys,
    echo('signature', 'current', PROXY_ADVICE),
    echo(
      'older signature',
      'cavage',
      'the proxy must leave the Date and Digest headers alone, or Nextcloud before 35 cannot share with us',
    ),
    relay,
  ];
  const seen = await Promise.all(rest);
  const advice = 'set OCM_TRUSTED_PROXIES to that address, or one caller can use up the rate limits of all';
  const proxy = untrustedProxy
    ? [warning('proxy', `requests come through ${untrustedProxy}, whose X-Forwarded-For is not believed`, advice)]
    : [];
  return [...findings, ...seen, ...proxy];
}

async function tlsFinding({ site, clock }: Deps): Promise<Finding> {
  const url = new URL(site.origin);
  if (url.protocol === 'http:') {
    return warning(
      'TLS',
      'this is a trial set-up, which only servers on this machine can reach',
      'to federate, set OCM_PUBLIC_URL to a public https URL',
    );
  }
  return attempt(
    'TLS',
    'peers need a valid certificate with its whole chain, for the name in OCM_PUBLIC_URL',
    async () => {
      const days = Math.floor(((await certificateEnd(url)).getTime() - clock().getTime()) / 86_400_000);
      const message = `the certificate is valid for ${days} more days${isLoopbackHost(url.hostname) ? ', but only this machine can reach it' : ''}`;
      return days < 14 ? warning('TLS', message, 'renew it') : message;
    },
  );
}

function certificateEnd(url: URL): Promise<Date> {
  return new Promise((resolve, reject) => {
    const address = literalAddress(url.hostname);
    const target = {
      host: address ?? url.hostname,
      servername: address ? undefined : url.hostname,
      port: Number(url.port || 443),
      timeout: 10_000,
    };
    const socket = connect(target, () => {
      resolve(new Date(socket.getPeerCertificate().valid_to));
      socket.destroy();
    });
    socket.on('timeout', () => socket.destroy(new Error('no answer within 10 s')));
    socket.on('error', (error) => reject(noAnswer(url, error)));
  });
}
