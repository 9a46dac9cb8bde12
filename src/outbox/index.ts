export { cancelJobs, deliveryError, enqueue, hasJob, holdLease, type Job } from './queue.js';
export * from './retry.js';
export * from './worker.js';
