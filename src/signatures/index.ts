export * from './access-token.js';
export { isKeyAlgorithm, type Key, type KeyAlgorithm } from './algorithms.js';
export { signCavage } from './cavage.js';
export * from './key-set.js';
export { refusal as signatureRefusal, USUAL_WINDOW, type Window } from './rules.js';
export * from './sign.js';
export * from './verify.js';
