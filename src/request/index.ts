export * from './context.js';
export * from './limits.js';
