export * from './document.js';
export * from './refresh.js';
export * from './search.js';
