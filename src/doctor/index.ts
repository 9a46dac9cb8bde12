export { reportView } from './findings.js';
export * from './own.js';
export * from './peer.js';
export * from './settings.js';
