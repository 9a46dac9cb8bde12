export { cancelJobs, deliveryError, enqueue, hasJob, type Job } from './queue.js';
export * from './retry.js';
export * from './worker.js';
