export * from './accept.js';
export * from './contacts.js';
export * from './invites.js';
