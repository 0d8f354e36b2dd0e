import { emailNotifier } from 'perdure/email';
import { slackNotifier } from 'perdure/slack';
import { people } from './people.js';
import { setting } from './settings.js';

const links = { url: setting('PUBLIC_URL'), secret: setting('LINK_SECRET') };

export const slack = slackNotifier({
  token: setting('SLACK_BOT_TOKEN'),
  signingSecret: setting('SLACK_SIGNING_SECRET'),
  apiUrl: process.env.SLACK_API_URL,
  postTo: (_wait, { tenant }) => (tenant === 'acme' ? 'CACMEFINANCE' : undefined),
  people,
  links,
});

export const email = emailNotifier({
  smtp: setting('SMTP_URL'),
  from: 'Accounts payable <approvals@payables.example>',
  people,
  links,
});
