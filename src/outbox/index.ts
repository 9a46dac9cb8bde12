export { cancelJobs, deliveryError, enqueue, type Job } from './queue.js';
export * from './retry.js';
export * from './worker.js';
