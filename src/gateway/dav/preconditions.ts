import { LockedError } from 'nephele';
import type { Exchange } from './method.js';

/** One foreign lock on the entry or anywhere below it stops the whole request. */
export function assertUnlocked({ visit, request, rules }: Exchange, path: string, changesFolder: boolean): void {
  const tokens = rules.getRequestLockTockens(request);
  const { locks, shared } = visit;
  if (locks.blocks(path, changesFolder, ({ holder, token }) => holder === shared.id && tokens.includes(token))) {
    throw new LockedError('it is locked, or its folder is, or something in it');
  }
}

/** Evaluates `If`, `If-Match` and the other conditional headers against what is on disk now. */
export function assertConditions({ request, response, rules }: Exchange): Promise<void> {
  return rules.checkConditionalHeaders(request, response);
}
