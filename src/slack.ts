export { type SlackOptions, slackNotifier } from './notifiers/slack/notifier.js';
export type { LinkOptions, Notifier, People, Person } from './notifiers/types.js';
