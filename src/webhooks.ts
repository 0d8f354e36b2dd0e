export { type WaitWebhook, type WebhookOptions, webhookNotifier } from './notifiers/webhooks/notifier.js';
