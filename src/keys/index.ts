export * from './keyring.js';
export * from './rotation.js';
export * from './vault.js';
