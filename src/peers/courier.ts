import type { Database } from '../database/index.js';
import type { Keyring } from '../keys/index.js';
import { type Answer, type HttpClient, succeeded, unwelcome } from '../net/index.js';
import {
  type Clock,
  DIALECTS,
  type Discovery,
  joinUrl,
  type Notice,
  Problem,
  type Server,
  type Site,
  toProblem,
  wantsCavage,
  whyNotTaken,
  writeNotification,
} from '../ocm/index.js';
import { signCavage, signRequest } from '../signatures/index.js';
import type { Directory } from './directory.js';
import { standingOf } from './trust.js';

const DOUBT_SECONDS = 3600;

export interface CourierDeps {
  readonly db: Database;
  readonly site: Site;
  readonly http: HttpClient;
  readonly keyring: Keyring;
  readonly directory: Directory;
  readonly clock: Clock;
}

export interface Letter {
  /** What we are doing, with whom: the start of any error message. */
  readonly step: string;
  readonly url: string;
  /** JSON text, or a form. */
  readonly body: string | URLSearchParams;
  readonly to: Discovery | 'protocol-server';
  /** The operator gave the URL. That goes without saying for a Protocol Server. */
  readonly trusted?: boolean;
  /** Kept out of error messages, should the answer repeat it. */
  readonly secret?: string;
  /** Statuses besides 2xx that the caller handles. */
  readonly expect?: readonly number[];
}

/** Signs and posts. Every request that we send to a peer or a Protocol Server with a body leaves through here. */
export async function post({ http, keyring, clock }: CourierDeps, letter: Letter): Promise<Answer> {
  const { to } = letter;
  const toPeer = to !== 'protocol-server';
  const { trusted = !toPeer } = letter;
  const contentType = typeof letter.body === 'string' ? 'application/json' : 'application/x-www-form-urlencoded';
  const request = {
    method: 'POST',
    url: new URL(letter.url),
    body: Buffer.from(letter.body.toString()),
    contentType,
  } as const;
  const headers =
    toPeer && wantsCavage(to, letter.url)
      ? signCavage(request, await keyring.signer('cavage'), clock())
      : await signRequest(request, await keyring.signer(), {
          now: clock(),
          coverDate: !toPeer || to.jwksUri === undefined,
        });
  const answer = await http.request({ ...request, headers, trusted }).catch((error: unknown) => {
    throw toProblem(error).during(letter.step);
  });
  if (succeeded(answer) || letter.expect?.includes(answer.status)) return answer;
  throw unwelcome(answer, letter.secret).during(letter.step);
}

/** A peer's discovery, in the dialect that the operator chose for it, if any. `check` can ask for a newer copy by throwing. */
export async function discover(
  { db, directory }: CourierDeps,
  server: Server,
  check?: (peer: Discovery) => void,
): Promise<Discovery> {
  const { dialect } = await standingOf(db, server);
  return directory.withDiscovery(server, (found) => {
    const peer = dialect ? { ...found, dialect } : found;
    check?.(peer);
    return peer;
  });
}

/** The same for a server that we know to speak OCM. If it seems not to, that is an outage and no refusal. */
export function rediscover(deps: CourierDeps, server: Server): Promise<Discovery> {
  return discover(deps, server).catch((error: unknown) => {
    throw error instanceof Problem && error.final ? new Problem('unreachable', error.message) : error;
  });
}

export async function notify(deps: CourierDeps, peer: Server, notice: Notice): Promise<void> {
  const to = await rediscover(deps, peer);
  const step = `sending ${notice.type} to ${peer}`;
  const dialect = DIALECTS[to.dialect];
  const untaken = whyNotTaken(notice, dialect);
  if (untaken) throw new Problem('refused', `${step}: ${untaken}`);
  await post(deps, {
    step,
    url: joinUrl(to.endPoint, 'notifications'),
    body: JSON.stringify(writeNotification(notice, deps.site.server, dialect)),
    to,
    secret: notice.about === 'share' ? notice.secret : undefined,
  }).catch((error: unknown) => {
    const { final, message, facts } = toProblem(error);
    // A proxy during maintenance, a wrong clock, or a share that this notice has overtaken: all of them pass.
    const doubtful = final && facts.status !== undefined && facts.status < 406 && facts.status !== 400;
    const isCounted = dialect.countsRefusals && facts.status === 403;
    throw doubtful && !isCounted ? new Problem('unreachable', message, { patienceSeconds: DOUBT_SECONDS }) : error;
  });
}
