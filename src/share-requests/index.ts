export * from './incoming.js';
export * from './jobs.js';
export * from './outgoing.js';
export { getRequest, listRequests, requestState, requestView, type ShareRequest } from './view.js';
