export * from './app.js';
export * from './log.js';
export * from './service.js';
export * from './settings.js';
export * from './start.js';
export { readListen, readSite } from './variables.js';
