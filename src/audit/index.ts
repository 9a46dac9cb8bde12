export * from './list.js';
export * from './record.js';
