export {
  cancelJobs,
  deliveryError,
  enqueue,
  hasJob,
  holdLease,
  type Job,
  MAX_PROMPT_JOBS,
  type NewJob,
  priorityOf,
} from './queue.js';
export * from './retry.js';
export * from './worker.js';
