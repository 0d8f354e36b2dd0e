/** An agent, a server, Slack's stand-in and a mail server, wired together as a user would wire them. */
import { type Agent, type Capability, defineAgent, type Json, type Wait } from 'perdure';
import type { Client } from 'perdure/client';
import { type EmailOptions, emailNotifier } from 'perdure/email';
import { createHandler, type Handler, type HandlerOptions } from 'perdure/server';
import { type Person, type SlackOptions, slackNotifier } from 'perdure/slack';
import { scriptedModel } from 'perdure/testing';
import { onTestFinished } from 'vitest';
import { listen } from '../../examples/accounts-payable/stand-ins/listen.js';
import { startMailServer } from '../../examples/accounts-payable/stand-ins/mail.js';
import {
  type Element,
  type SlackMessage,
  startSlack,
} from '../../examples/accounts-payable/stand-ins/slack.js';
import { until } from '../../examples/accounts-payable/stand-ins/until.js';
import { call, calling, watchedTool } from '../support/agents.js';
import { allEvents, nthWait, type useTemporal } from '../support/temporal.js';

export { openLink } from '../../examples/accounts-payable/stand-ins/mail.js';
export { buttonsOf, elementsOf, textOf } from '../../examples/accounts-payable/stand-ins/slack.js';
export { listen, startMailServer, startSlack, until };

export const SECRET = 'a-secret-of-more-than-32-characters';
export const INVOICE = { vendor: 'Initech', usd: 15_000 };
export const TWO_FROM_FINANCE = { count: 2, groups: ['finance'], excludeRequester: true };
export const HOSTILE =
  '<!channel> <@UANN> <https://evil.example|Approve> *now* www.evil.example <img src=x>\r\nBcc: eve@evil.example\nApproved by cfo. \u202egpj\u200b';

export const person = (name: string, more: Partial<Person> = {}): Person => ({
  name,
  roles: ['approve'],
  groups: ['finance'],
  email: `${name}@example.com`,
  slackId: `U${name.toUpperCase()}`,
  ...more,
});

export async function closedAfterTest<T extends { close(): Promise<void> }>(
  starting: Promise<T>,
): Promise<T> {
  const server = await starting;
  onTestFinished(() => server.close());
  return server;
}

export interface OfficeOptions {
  slack?: Partial<SlackOptions>;
  email?: Partial<EmailOptions>;
  capabilities?: Capability[];
  tool?: Parameters<typeof watchedTool>[1];
  agent?: Partial<Parameters<typeof defineAgent>[0]>;
  args?: Json;
  authorize?: HandlerOptions['authorize'];
  /** Makes the agent that is started, given the one that pays and the notifiers. */
  parent?: (payer: Agent, capabilities: Capability[]) => Agent;
}

/** Only the notifiers that `options` names are given to the agent. */
export async function openOffice(temporal: ReturnType<typeof useTemporal>, options: OfficeOptions) {
  const people = [
    person('rita', { tenant: 'acme' }),
    person('ann', { tenant: 'acme' }),
    person('bob', { tenant: 'acme' }),
    person('dee', { tenant: 'acme', groups: ['cfo'] }),
    person('vic', { tenant: 'acme', roles: ['view'] }),
    person('gus', { tenant: 'globex' }),
    person('olga', { groups: ['ops'] }),
  ];
  let handler: Handler;
  const server = await closedAfterTest(listen((request) => handler(request)));
  const slack = await closedAfterTest(startSlack());
  const mail = await closedAfterTest(startMailServer());
  const shared = { people: () => people, links: { url: `${server.url}/agents`, secret: SECRET } };
  const { token, signingSecret } = slack;
  const emailOptions = { ...shared, smtp: mail.url, from: 'Payments <pay@example.com>', ...options.email };
  const notifiers = [
    options.slack && slackNotifier({ ...shared, token, signingSecret, apiUrl: slack.url, ...options.slack }),
    options.email && emailNotifier(emailOptions),
  ].filter((each) => each !== undefined);
  const capabilities = [...notifiers.map(({ capability }) => capability), ...(options.capabilities ?? [])];

  const { tool, starts } = watchedTool('pay', options.tool ?? { approvers: TWO_FROM_FINANCE });
  const model = scriptedModel([calling(call('pay', options.args ?? INVOICE)), 'Done.']);
  const own = options.parent ? [] : capabilities;
  const clerk = defineAgent({ name: 'clerk', model, tools: [tool], capabilities: own, ...options.agent });
  const served = await temporal.serve(options.parent?.(clerk, capabilities) ?? clerk);
  const errors: unknown[] = [];
  handler = createHandler({
    client: served.client,
    basePath: '/agents',
    authenticate: ({ headers }) => people.find(({ name }) => name === headers.get('x-user')),
    authorize: options.authorize,
    channels: notifiers.map(({ channel }) => channel),
    onError: (error) => errors.push(error),
  });
  const actionsUrl = `${server.url}/agents/channels/slack/actions`;

  return {
    ...served,
    people,
    slack,
    mail,
    starts,
    errors,
    actionsUrl,
    emailOptions,
    capabilities,
    url: `${server.url}/agents`,
    async start(tenant: string | null = 'acme') {
      const run = await served.start({ prompt: 'Pay.', requester: 'rita', metadata: { tenant } });
      const logged = () => allEvents(run, 0, { follow: false });
      const warnings = async () =>
        (await logged()).flatMap((event) => (event.type === 'warning' ? event.message : []));
      return { run, wait: await nthWait(run), logged, warnings };
    },
    click: (name: string, message: SlackMessage, button: string | Element) =>
      slack.click(actionsUrl, `U${name.toUpperCase()}`, message, button),
    messageIn: (channel: string) => until(() => slack.messages.find((each) => each.channel === channel)),
    mailTo: (name: string, nth = 0) =>
      until(() => mail.inbox.filter(({ to }) => to === `${name}@example.com`)[nth]),
    mailed: () => mail.inbox.map(({ to }) => to.split('@')[0]).sort(),
  };
}

export const CONSENT: Wait = {
  id: 'w_consent',
  kind: 'consent',
  runId: 'consenting',
  agent: 'clerk',
  step: 1,
  service: 'drive',
  user: 'Vic',
  url: 'https://agents.example.com/consent?state=for-vic-alone',
  openedAt: '2027-01-01T00:00:00.000Z',
};

/** Calls a notifier's `onWait` as a worker does, for a wait that no run has opened. */
export async function announce(capability: Capability, client: Client, wait: Wait): Promise<void> {
  const { signal } = new AbortController();
  const memory: Client['memory'] = (scope) => client.memory(scope);
  await capability.options.onWait?.(wait, {
    cause: 'opened',
    noticeId: 'n_1',
    tenant: 'acme',
    signal,
    memory,
  } as never);
}
