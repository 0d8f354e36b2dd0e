import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { nthWait, useTemporal } from '../support/temporal.js';
import { spawnWorker } from '../support/worker-processes.js';
import {
  buttonsOf,
  closedAfterTest,
  listen,
  person,
  SECRET,
  startMailServer,
  startSlack,
  textOf,
  until,
} from './office.js';

const temporal = useTemporal();
const AGENTS = fileURLToPath(new URL('../support/agents-files/notifying.ts', import.meta.url));

test('a worker that is killed in the middle of sending loses no notice, and leaves no live button', async () => {
  let isFirstWorker = true;
  const hangAtFirst = () => new Promise<void>((resolve) => isFirstWorker || resolve());
  const slack = await closedAfterTest(startSlack());
  const mail = await closedAfterTest(startMailServer());
  const webhookIds: unknown[] = [];
  const endpoint = await closedAfterTest(
    listen(async ({ headers }) => {
      webhookIds.push(headers.get('webhook-id'));
      await hangAtFirst();
      return new Response();
    }),
  );
  // Slack takes Ann's messages and never says so. It never takes Bob's.
  let attemptsForBob = 0;
  slack.intercept = async (_, { channel }, answer) => {
    if (channel === 'UBOB' && ++attemptsForBob) await hangAtFirst();
    const response = answer();
    await hangAtFirst();
    return response;
  };
  mail.hooks.afterKeeping = hangAtFirst;

  const { token, signingSecret } = slack;
  const NOTIFIERS = JSON.stringify({
    slack: { token, signingSecret, apiUrl: slack.url, people: [person('ann'), person('bob')] },
    email: {
      smtp: mail.url,
      from: 'pay@example.com',
      people: [person('ann')],
      links: { url: endpoint.url, secret: SECRET },
    },
    webhook: { url: endpoint.url, secret: `whsec_${randomBytes(24).toString('base64')}` },
  });
  const { client, options } = await temporal.queue();
  const kill = spawnWorker(options, AGENTS, { NOTIFIERS });
  await until(async () => (await client.agents()).length === 3);
  const start = (agent: string) => client.start(agent, { prompt: 'Pay.' });
  const [open, decided] = await Promise.all([
    start('slack'),
    start('slack'),
    start('email'),
    start('webhook'),
  ]);
  await until(
    () => slack.messages.length === 2 && attemptsForBob === 2 && mail.inbox.length && webhookIds.length,
  );
  await kill();
  isFirstWorker = false;
  const messagesOf = ({ id }: { id: string }) =>
    slack.messages.filter((message) => textOf(message).includes(id));
  await decided.approve((await nthWait(decided)).id, { by: 'cy', timeout: 1 });

  spawnWorker(options, AGENTS, { NOTIFIERS });
  await until(() => messagesOf(open).length === 2 && mail.inbox[1] && webhookIds[1]);
  expect(mail.inbox[1]?.parsed.messageId).toBe(mail.inbox[0]?.parsed.messageId);
  expect(webhookIds).toEqual([webhookIds[0], webhookIds[0]]);
  await expect.poll(() => textOf(messagesOf(decided)[0])).toContain('Approved by cy.');

  await open.deny((await nthWait(open)).id, { by: 'cy' });
  await expect.poll(() => slack.messages.flatMap((message) => Object.keys(buttonsOf(message)))).toEqual([]);
  expect(messagesOf(open).map(({ channel }) => channel)).toEqual(['DUANN', 'DUBOB']);
});
