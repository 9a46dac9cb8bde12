export * from './access.js';
export * from './jobs.js';
export * from './lifecycle.js';
export * from './members.js';
export * from './notices.js';
export * from './receive.js';
export { type ReceivedRow, requireAccepted } from './record.js';
export * from './view.js';
export * from './webdav.js';
