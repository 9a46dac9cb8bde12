export * from './app.js';
export { readFolderFile, secretSetting, writeFolderFile } from './data-folder.js';
export { keyFits } from './key-guard.js';
export * from './log.js';
export * from './service.js';
export * from './settings.js';
export * from './start.js';
export { type Access, readStorageSettings, type StorageSettings, withDatabase } from './storage.js';
export { readListen, readSite } from './variables.js';
