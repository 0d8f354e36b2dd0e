import { defineAgent, defineTool } from 'perdure';
import { emailNotifier } from 'perdure/email';
import { slackNotifier } from 'perdure/slack';
import { scriptedModel } from 'perdure/testing';
import { webhookNotifier } from 'perdure/webhooks';

const options = JSON.parse(process.env.NOTIFIERS ?? '');
const clerk = {
  model: scriptedModel([{ calls: [{ name: 'pay' }] }, 'Done.']),
  tools: [defineTool({ name: 'pay', approval: true, execute: () => 'Paid.' })],
};

export const bySlack = defineAgent({
  ...clerk,
  name: 'slack',
  capabilities: [slackNotifier(options.slack).capability],
});
export const byEmail = defineAgent({
  ...clerk,
  name: 'email',
  capabilities: [emailNotifier(options.email).capability],
});
export const byWebhook = defineAgent({
  ...clerk,
  name: 'webhook',
  capabilities: [webhookNotifier(options.webhook)],
});
