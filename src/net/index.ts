export { readRequestBody } from './body.js';
export * from './cache.js';
export * from './client.js';
export * from './documents.js';
export * from './failure.js';
export * from './guard.js';
export * from './listen.js';
export * from './socket.js';
