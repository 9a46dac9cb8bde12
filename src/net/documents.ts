import {
  DISCOVERY_PATHS,
  type Discovery,
  Problem,
  parseJson,
  parseJsonIfAny,
  readDiscovery,
  toProblem,
} from '../ocm/index.js';
import { type KeySet, readKeySet } from '../signatures/index.js';
import type { HttpClient } from './client.js';
import { type Answer, isTransient, unwelcome } from './failure.js';

/** Tries the well-known path and then the old one, under `baseUrl`. */
export async function fetchDiscovery(http: HttpClient, baseUrl: string, trusted = false): Promise<Discovery> {
  const failures: Problem[] = [];
  for (const path of DISCOVERY_PATHS) {
    const answer = await http.request({ method: 'GET', url: new URL(baseUrl + path), trusted }).catch(toProblem);
    if (answer instanceof Problem) {
      // A server that is silent on one path will be on the other, and nobody should wait twice.
      if (answer.facts.timedOut) throw answer;
      failures.push(answer);
      continue;
    }
    if (answer.status !== 200) {
      failures.push(unwelcome(answer));
      continue;
    }
    try {
      return readDiscovery(parseJson(answer.body), answer.url.href);
    } catch (error) {
      failures.push(notDiscovery(answer, toProblem(error)));
    }
  }
  const passing = failures.find((failure) => !failure.final || failure.code === 'blocked');
  throw passing ?? new Problem('refused', `no OCM server is there: ${failures[0]?.message}`);
}

/** A maintenance page often comes with status 200, so only a clear "switched off" is final. */
function notDiscovery({ url }: Answer, reason: Problem): Problem {
  if (reason.code === 'refused') return reason;
  return new Problem('unreachable', `${url.origin}${url.pathname} is no OCM discovery document: ${reason.message}`);
}

/** Returns nothing if the server plainly has no key set at that URL, and throws if that cannot be told. */
export async function fetchKeySet(http: HttpClient, url: string, trusted = false): Promise<KeySet | undefined> {
  const answer = await http.request({ method: 'GET', url: new URL(url), trusted });
  if (isTransient(answer.status)) throw unwelcome(answer);
  return answer.status === 200 ? readKeySet(parseJsonIfAny(answer.body)) : undefined;
}
