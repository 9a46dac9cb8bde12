export * from './access.js';
export * from './lifecycle.js';
export * from './receive.js';
export { getReceived, listReceived, receivedState, receivedView } from './view.js';
