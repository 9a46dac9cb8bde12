export * from './authenticate.js';
export * from './check.js';
export * from './routing.js';
export * from './schema.js';
export * from './store.js';
