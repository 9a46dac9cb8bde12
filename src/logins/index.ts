export * from './claims.js';
export * from './enrol.js';
export * from './links.js';
export * from './logins.js';
export * from './provider.js';
