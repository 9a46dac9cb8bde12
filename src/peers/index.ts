export * from './authenticate.js';
export * from './courier.js';
export * from './deps.js';
export * from './directory.js';
export * from './rules.js';
export * from './trust.js';
