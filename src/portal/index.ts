export * from './routes.js';
export type { Logo, PageSettings } from './visit.js';
