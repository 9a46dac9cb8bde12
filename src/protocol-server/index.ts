export { Refusal } from './refusal.js';
export { createProtocolServer, generateSigningKey } from './server.js';
export type * from './types.js';
