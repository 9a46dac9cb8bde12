export * from './access-token.js';
export { isKeyAlgorithm, type Key, type KeyAlgorithm } from './algorithms.js';
export * from './key-set.js';
export * from './sign.js';
export * from './verify.js';
