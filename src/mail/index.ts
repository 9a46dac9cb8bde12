export * from './jobs.js';
export * from './queue.js';
export { type MailSettings, mailboxField } from './smtp.js';
