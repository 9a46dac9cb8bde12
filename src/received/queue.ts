import type { Tx } from '../database/index.js';
import { enqueue, hasJob, type NewJob, priorityOf } from '../outbox/index.js';
import type { ReceivedRow } from './record.js';

/** The names are stored in the outbox, so they never change. */
export type AnswerJob = 'received.accept' | 'received.decline';
/** `confirm` is a probe after an unshare that nobody vouched for. */
export type ProbeJob = 'received.probe' | 'received.confirm';

export function answerJob(root: Pick<ReceivedRow, 'id' | 'peer'>, kind: AnswerJob, bulk = false): NewJob {
  return { kind, subject: root.id, destination: root.peer, priority: priorityOf(bulk) };
}

export function queueAnswer(tx: Tx, root: ReceivedRow, kind: AnswerJob): Promise<void> {
  return enqueue(tx, answerJob(root, kind));
}

/** Strangers can cause these, so there is at most one of a kind. They have their own lane, and hold up no answer. */
export async function queueProbe(tx: Tx, root: ReceivedRow, kind: ProbeJob): Promise<void> {
  if (!root.protocols.webdav || root.ended_at) return;
  if (await hasJob(tx, root.id, kind)) return;
  await enqueue(tx, { kind, subject: root.id, destination: `${root.peer} (${kind.slice('received.'.length)})` });
}
