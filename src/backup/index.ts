export { readStorageSettings } from '../server/index.js';
export * from './back-up.js';
export * from './restore.js';
export * from './secret-key.js';
