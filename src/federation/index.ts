export * from './routes.js';
export * from './wire.js';
