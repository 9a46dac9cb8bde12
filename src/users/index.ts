export * from './groups.js';
export * from './import.js';
export { MAX_SHEET_BYTES } from './sheet.js';
export * from './users.js';
