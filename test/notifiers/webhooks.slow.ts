import { randomBytes } from 'node:crypto';
import { type WaitWebhook, webhookNotifier } from 'perdure/webhooks';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { useTemporal } from '../support/temporal.js';
import {
  announce,
  CONSENT,
  closedAfterTest,
  HOSTILE,
  listen,
  openOffice,
  TWO_FROM_FINANCE,
  until,
} from './office.js';

const temporal = useTemporal();
const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;
const [SECRET, OLD_SECRET] = [newSecret(), newSecret()];

async function startEndpoint(respond: (count: number) => Response = () => new Response()) {
  const received: (WaitWebhook & { body: string; headers: Record<string, string>; path: string })[] = [];
  const { url } = await closedAfterTest(
    listen(async (request) => {
      const [body, headers] = [await request.text(), Object.fromEntries(request.headers)];
      return respond(
        received.push({ ...JSON.parse(body || '{}'), body, headers, path: new URL(request.url).pathname }),
      );
    }),
  );
  const webhook = webhookNotifier({ url: `${url}/secret-path`, secret: [SECRET, OLD_SECRET] });
  return {
    received,
    webhook,
    next: (type: string) => until(() => received.find((each) => each.type === type)),
  };
}

test("each change of a wait verifies with the official library, under either of a rotation's secrets", async () => {
  const { received, webhook, next } = await startEndpoint();
  const approvers = { ...TWO_FROM_FINANCE, escalate: { after: '1s', groups: ['cfo'] } } as const;
  const office = await openOffice(temporal, {
    capabilities: [webhook],
    args: { vendor: HOSTILE },
    tool: { approvers, waits: { remindEvery: '3s' } },
  });
  const { run, wait } = await office.start();
  expect((await next('wait.opened')).data).toMatchObject({
    tenant: 'acme',
    wait: { id: wait.id, args: { vendor: HOSTILE } },
  });
  await run.approve(wait.id, { by: 'ann', groups: ['finance'] });
  await Promise.all(['wait.updated', 'wait.escalated', 'wait.reminded'].map(next));
  await run.approve(wait.id, { by: 'dee', groups: ['cfo'] });
  expect((await next('wait.closed')).data).toMatchObject({
    tenant: 'acme',
    wait: { decision: { by: 'dee' } },
  });

  for (const { body, headers, type } of received) {
    for (const secret of [SECRET, OLD_SECRET])
      expect(new Webhook(secret).verify(body, headers)).toMatchObject({ type });
    expect(() => new Webhook(newSecret()).verify(body, headers)).toThrow('No matching signature');
  }
  expect(new Set(received.map(({ headers }) => headers['webhook-id'])).size).toBe(received.length);
});

test('a redirect is not followed, a retry keeps its webhook-id, and another endpoint hears only once', async () => {
  const redirect = () => new Response(null, { status: 307, headers: { location: '/elsewhere' } });
  const flaky = await startEndpoint((count) => (count % 2 ? redirect() : new Response()));
  const steady = await startEndpoint();
  const office = await openOffice(temporal, { capabilities: [steady.webhook, flaky.webhook] });
  const { run, warnings, logged } = await office.start();
  await until(() => flaky.received[1]);
  await run.cancel();
  await until(() => flaky.received[3]);

  const ids = flaky.received.map(({ headers }) => headers['webhook-id']);
  expect(ids).toEqual([ids[0], ids[0], ids[2], ids[2]]);
  expect(new Set(flaky.received.map(({ path }) => path))).toEqual(new Set(['/secret-path']));
  expect(steady.received).toMatchObject([
    { type: 'wait.opened' },
    { type: 'wait.closed', data: { wait: { closed: true } } },
  ]);
  expect(await warnings()).toEqual([expect.stringContaining('answered the webhook with status 307.')]);
  expect(JSON.stringify(await logged())).not.toMatch(/secret-path|whsec_/);
});

test('a consent wait is sent without its link', async () => {
  const { received, webhook } = await startEndpoint();
  await announce(webhook, temporal.env.client, CONSENT);
  expect(received).toMatchObject([{ data: { wait: { kind: 'consent', user: 'Vic' } } }]);
  expect(received[0]?.body).not.toContain('for-vic-alone');
});
