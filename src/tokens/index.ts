export * from './credential.js';
export * from './grant.js';
export * from './introspect.js';
export * from './issue.js';
export * from './rules.js';
