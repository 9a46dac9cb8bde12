export * from './create.js';
export * from './inherited.js';
export * from './jobs.js';
export * from './lifecycle.js';
export * from './notices.js';
export { isLive, lockShare, type Route, type ShareRow, type ShareTerms, TERMS_COLUMNS } from './record.js';
export * from './sweep.js';
export * from './terms.js';
export * from './view.js';
