import { joinUrl, Problem, parseJsonIfAny } from '../ocm/index.js';
import { type Deps, post } from '../peers/index.js';
import type { Route } from '../shares/index.js';

/** Hands a request that we have checked to a share's Token Server. */
export async function askTokenServer<T>(
  deps: Deps,
  { name, integration_api }: Pick<Route, 'name' | 'integration_api'>,
  route: 'token' | 'introspect',
  form: URLSearchParams,
  read: (answer: unknown) => T | undefined,
): Promise<T> {
  const step = `asking the Token Server "${name}"`;
  try {
    const secret = form.get('code') ?? form.get('token') ?? undefined;
    const answer = await post(deps, {
      step,
      url: joinUrl(integration_api ?? '', route),
      body: form,
      to: 'protocol-server',
      secret,
    });
    const result = read(parseJsonIfAny(answer.body));
    if (result === undefined) throw new Problem('unreachable', `${step}: its answer is not in the expected form`);
    return result;
  } catch (cause) {
    // The share is live, so even a refusal is our own trouble and not the caller's.
    throw new Problem('unavailable', 'tokens cannot be dealt with right now; try again shortly', { cause });
  }
}
