export * from './connect.js';
export * from './embedded.js';
export * from './expiry.js';
export * from './page.js';
export { lockFolder } from './socket.js';
