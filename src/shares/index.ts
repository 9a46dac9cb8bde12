export * from './create.js';
export * from './jobs.js';
export * from './lifecycle.js';
export * from './notices.js';
export { isLive, type Route, routesOf, type ShareRow, toOutgoing } from './record.js';
export * from './sweep.js';
export * from './view.js';
