import { type Deed, record } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import type { Deps } from '../peers/index.js';

/** For a change that writes no entry of its own in the audit log: the two commit together. */
export function audited<Result>(
  deps: Deps,
  change: (tx: Tx) => Promise<Result>,
  deed: Deed | ((result: Result) => Deed),
): Promise<Result> {
  return deps.outbox.commit(async (tx) => {
    const result = await change(tx);
    await record(tx, deps, typeof deed === 'function' ? deed(result) : deed);
    return result;
  });
}
