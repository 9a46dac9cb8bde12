export * from './farewells.js';
export * from './local.js';
export * from './remote.js';
