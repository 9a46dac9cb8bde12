import { z } from 'zod';
import { readRequestBody } from '../net/index.js';
import { addressField, Problem, parseAs, parseJson, providerIdField } from '../ocm/index.js';
import { readSignature, verifySignature } from '../signatures/index.js';
import type { Deps } from './deps.js';
import type { Paired } from './paired.js';
import { readProvisioning, recordKey } from './share.js';

interface Message {
  readonly sender: Paired;
  readonly body: unknown;
  readonly created: number;
}

const fromSender = z.object({ sender: addressField });
const revocation = z.object({ providerId: providerIdField });

/** Answers a request for `route`, which is the path below the Integration API's own. */
export async function answerIntegrationApi(deps: Deps, request: Request, route: string): Promise<Response> {
  const only = (allow: string) => Response.json({ message: `use ${allow}` }, { status: 405, headers: { allow } });
  if (route === '' || route === '/') {
    return ['GET', 'HEAD'].includes(request.method) ? Response.json({ status: 'ok' }) : only('GET');
  }
  if (route !== '/shares' && route !== '/revoke') throw new Problem('not_found', 'there is no such call');
  if (request.method !== 'POST') return only('POST');
  return (route === '/shares' ? provision : revoke)(deps, await authenticate(deps, request));
}

/** The draft's steps in its order: nothing is fetched for a sender that is not on the allow list. */
async function authenticate({ origin, allowList, keys, clock }: Deps, request: Request): Promise<Message> {
  const length = request.headers.get('content-length');
  const bytes = request.body ? await readRequestBody(request.body, length) : Buffer.alloc(0);
  const body = parseJson(bytes);
  const { server } = parseAs(fromSender, body).sender;

  const sender = allowList.find((paired) => paired.server === server && paired.modes.includes('provisioned'));
  if (!sender) {
    const advice = "its public URL must be among this server's OCM servers (the gateway's --ocm)";
    throw new Problem('unauthenticated', `${server} is not paired here for provisioned mode; ${advice}`);
  }

  const { pathname, search } = new URL(request.url);
  const headers = Object.fromEntries(request.headers);
  const signature = readSignature({ method: 'POST', url: origin + pathname + search, headers, body: bytes }, clock());
  if (!signature) throw new Problem('unauthenticated', 'the request has no OCM signature');
  await keys.use(sender.origin, (published) => verifySignature(signature, published));
  return { sender, body, created: signature.created };
}

function provision({ store, sequence, onProvision }: Deps, { sender, body, created }: Message): Promise<Response> {
  const share = readProvisioning(body, sender);
  const key = recordKey(sender, share.providerId);
  return sequence.inTurn(key, async () => {
    if (sequence.isOvertaken(key, created)) {
      throw new Problem('unauthenticated', 'the signature is stale: a later message about this share has arrived');
    }
    const answer = await onProvision?.(share, (await store.get(key)) ?? undefined);
    await store.set(key, share);
    sequence.note(key, { created, revoked: false });
    return Response.json({ status: 'stored', protocol: answer?.protocol }, { status: 201 });
  });
}

function revoke({ store, sequence, onRevoke }: Deps, { sender, body, created }: Message): Promise<Response> {
  const { providerId } = parseAs(revocation, body);
  const key = recordKey(sender, providerId);
  return sequence.inTurn(key, async () => {
    // Noted first, so that access ends even while the store is failing.
    sequence.note(key, { created, revoked: true });
    const record = await store.get(key);
    await store.delete(key);
    await onRevoke?.({ ocmServer: sender.origin, providerId });
    return Response.json({ status: record ? 'revoked' : 'gone' });
  });
}
