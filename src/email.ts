export { type EmailOptions, emailNotifier } from './notifiers/email/notifier.js';
export type { LinkOptions, Notifier, People, Person } from './notifiers/types.js';
