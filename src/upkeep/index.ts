export * from './jobs.js';
export * from './metrics.js';
export * from './prune.js';
export * from './status.js';
