export * from './groups.js';
export * from './users.js';
