export * from './log.js';
export * from './settings.js';
export * from './start.js';
