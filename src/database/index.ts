export * from './away.js';
export * from './connect.js';
export * from './embedded.js';
export * from './expiry.js';
export * from './key-lock.js';
export * from './lock.js';
export type { LookUp, Statement } from './look-up.js';
export * from './page.js';
export * from './session.js';
