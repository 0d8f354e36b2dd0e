import { agentTool, defineAgent } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, gate } from '../support/agents.js';
import { useTemporal } from '../support/temporal.js';
import {
  announce,
  buttonsOf,
  CONSENT,
  elementsOf,
  HOSTILE,
  INVOICE,
  openLink,
  openOffice,
  TWO_FROM_FINANCE,
  textOf,
  until,
} from './office.js';

const temporal = useTemporal();
const inChannel = { postTo: () => 'CFINANCE' };
const mentionsIn = (message: Parameters<typeof textOf>[0]) =>
  elementsOf(message?.blocks).flatMap(({ user_id }) => user_id ?? []);
const linkIn = (message: Parameters<typeof textOf>[0]) =>
  elementsOf(message?.blocks).find(({ type }) => type === 'link')?.url ?? '';

test('two people approve with buttons, each counts once, and whoever may not is told why in private', async () => {
  const office = await openOffice(temporal, {
    slack: inChannel,
    authorize: ({ caller, action }) => action === 'view' || caller.name !== 'olga',
  });
  const { run, wait } = await office.start();
  const message = await office.messageIn('CFINANCE');
  const shown = structuredClone(message);
  const click = async (name: string, label = 'Approve') => textOf(await office.click(name, shown, label));
  expect(mentionsIn(message)).toEqual(['UANN', 'UBOB']);

  expect(await click('stranger')).toContain('is not among the people');
  expect(await click('gus')).toContain('is not among the people');
  expect(await click('rita')).toContain('asked for this run');
  expect(await click('dee', 'Deny')).toContain('Only a member of finance');
  expect(await click('vic')).toContain('needs the role "approve"');
  expect(await click('olga')).toContain('may not decide this wait');
  const asGlobex = {
    type: 'button',
    action_id: 'approve',
    value: JSON.stringify({ wait: wait.id, tenant: 'globex', revision: '' }),
  };
  expect(textOf(await office.click('gus', shown, asGlobex))).toContain('There is no wait');

  expect(await click('ann')).toBe('Your approval is counted. The wait needs 1 more from finance.');
  expect(await click('ann')).toContain('has approved already');
  await expect.poll(() => textOf(message)).toContain('Approved so far by ann.');
  expect(office.starts).toEqual([]);

  // Dee has joined finance since the message was posted.
  Object.assign(office.people[3] ?? {}, { groups: ['finance'] });
  expect(await click('dee')).toBe('Your decision is recorded. Approved by ann, dee.');
  await run.result();
  expect(await click('bob', 'Deny')).toBe('This wait is no longer open. Approved by ann, dee.');
  expect([buttonsOf(message), office.starts, office.slack.messages.length]).toEqual([{}, [INVOICE], 1]);
  expect(office.errors).toEqual([]);
});

test('a click that Slack has not signed decides nothing, and a slow one is acknowledged before it is done', async () => {
  const held = gate();
  const authorize = async () => held.opened.then(() => true);
  const office = await openOffice(temporal, { slack: inChannel, tool: { approval: true }, authorize });
  const { run } = await office.start();
  const message = await office.messageIn('CFINANCE');
  const request = office.slack.clickRequest('UANN', message, buttonsOf(message).Approve ?? { type: '' });
  const changed = { ...request, body: request.body.replace('UANN', 'UBOB') };
  expect((await fetch(office.actionsUrl, changed)).status).toBe(401);

  const twice = await Promise.all([fetch(office.actionsUrl, request), fetch(office.actionsUrl, request)]);
  expect([twice.map(({ status }) => status), office.starts]).toEqual([[200, 200], []]);
  held.open();
  await run.result();
  await until(() => office.slack.ephemeral.length === 2);
  expect((await run.audit()).filter(({ type }) => type === 'wait-decided')).toMatchObject([
    { decision: { by: 'ann' } },
  ]);
  expect(office.starts).toEqual([INVOICE]);
});

test("a tenant's wait stays out of the fixed channel, and a sub-agent's messages follow an edit made elsewhere", async () => {
  const model = scriptedModel([calling(call('clerk', { prompt: 'Pay.' })), 'Done.']);
  const office = await openOffice(temporal, {
    slack: { postTo: 'COPS' },
    parent: (clerk, capabilities) =>
      defineAgent({ name: 'boss', model, tools: [agentTool(clerk)], capabilities }),
  });
  const { run, wait } = await office.start();
  const first = await Promise.all(['DUANN', 'DUBOB'].map(office.messageIn));
  await run.approve(wait.id, { by: 'ann', groups: ['finance'], args: { ...INVOICE, usd: 9 } });
  for (const message of first) await expect.poll(() => textOf(message)).toContain('Edited by ann.');

  const second = await until(() => office.slack.messages[2]);
  expect([second.channel, textOf(second)]).toEqual(['DUBOB', expect.stringContaining('"usd": 9\n')]);
  await run.cancel();
  await expect.poll(() => textOf(second)).toContain('Closed with no decision.');
  expect(office.slack.messages.map(buttonsOf)).toEqual([{}, {}, {}]);
});

test('an escalation reaches the new group directly, and a reminder in the thread names those who have yet to approve', async () => {
  const approvers = { ...TWO_FROM_FINANCE, escalate: { after: '2s', groups: ['cfo'] } } as const;
  const office = await openOffice(temporal, {
    slack: inChannel,
    tool: { approvers, waits: { remindEvery: '3s' } },
  });
  await office.start();
  expect(textOf(await office.click('dee', await office.messageIn('DUDEE'), 'Approve'))).toContain(
    'is counted',
  );
  const lastReply = () =>
    office.slack.messages.findLast((each) => each.thread_ts && each.channel === 'CFINANCE');
  await expect.poll(() => lastReply()?.text).toBe('This is still waiting.');
  await expect.poll(() => mentionsIn(lastReply())).toEqual(['UANN', 'UBOB']);
  await expect.poll(() => textOf(office.slack.messages[0])).toContain('Escalated to cfo.');
});

test('what a model wrote is only ever in literal text, with its hidden characters shown', async () => {
  const office = await openOffice(temporal, {
    slack: { postTo: 'COPS' },
    args: { [HOSTILE]: HOSTILE },
    tool: { approval: true, summary: () => HOSTILE },
  });
  const sent: Record<string, string>[] = [];
  office.slack.intercept = (_, fields, answer) => (sent.push(fields) && answer()) as Response;
  const { run, wait } = await office.start(null);
  const message = await office.messageIn('COPS');
  await run.deny(wait.id, { by: HOSTILE.slice(0, 40), note: HOSTILE });
  await expect.poll(() => textOf(message)).toContain('Denied by');

  expect(sent[0]).toMatchObject({ mrkdwn: 'false', unfurl_links: 'false', unfurl_media: 'false' });
  for (const { text, parse, blocks = '' } of sent) {
    expect([text, parse]).toEqual(['clerk asks for approval to call pay', 'none']);
    const holders = elementsOf(JSON.parse(blocks)).filter((each) =>
      /evil/.test(JSON.stringify({ ...each, elements: [] })),
    );
    expect(new Set(holders.map(({ type }) => type))).toEqual(new Set(['text']));
    expect(blocks).not.toMatch(/mrkdwn|[\u202e\u200b]/);
  }
  expect(textOf(message)).toContain('\\u202egpj\\u200b');
});

test('arguments that are too long for Slack can be approved only on the page that shows them whole', async () => {
  const args = { memo: 'x'.repeat(100_000), iban: 'AT-THE-VERY-END' };
  const office = await openOffice(temporal, { slack: inChannel, args, tool: { approval: true } });
  const { run } = await office.start();
  const message = await office.messageIn('CFINANCE');
  const buttons = buttonsOf(message);
  expect(Object.keys(buttons)).toEqual(['Get my link to answer', 'Deny']);
  expect(textOf(message)).toContain('more characters are not shown');
  const approve = { type: 'button', action_id: 'approve', value: buttons.Deny?.value };
  expect(textOf(await office.click('ann', message, approve))).toContain('too long to show whole');

  const link = linkIn(await office.click('ann', message, 'Get my link to answer'));
  const page = await (await fetch(link)).text();
  expect([page.includes(args.memo), page.includes(args.iban)]).toEqual([true, true]);
  expect((await (await openLink(link))('Approve')).status).toBe(200);
  await run.result();
  expect(office.starts).toEqual([args]);
});

test("a question's options are buttons, and a click that comes again does not void a later answer", async () => {
  const schema = z.enum(['wire', 'cheque']);
  const office = await openOffice(temporal, {
    slack: inChannel,
    tool: { execute: (_, ctx) => ctx.ask('How?', { schema, approvers: TWO_FROM_FINANCE }) },
  });
  const { run } = await office.start();
  const message = await office.messageIn('CFINANCE');
  const first = structuredClone(message);
  await office.click('ann', first, 'wire');
  await expect.poll(() => textOf(message)).toContain('Answer so far\n"wire"');
  await office.click('bob', message, 'cheque');
  expect(textOf(await office.click('ann', first, 'wire'))).toContain('another answer in the meantime');
  await office.click('ann', first, 'cheque');
  await run.result();
  expect((await run.messages())[2]).toMatchObject({ content: 'cheque' });
});

test('a call that was cut off shows its idempotency key, and a click has it run again', async () => {
  let isFirst = true;
  const execute = () => {
    if (!isFirst) return 'Paid.';
    isFirst = false;
    return new Promise(() => {});
  };
  const office = await openOffice(temporal, {
    slack: inChannel,
    tool: { once: true, policy: { timeout: 300 }, execute },
  });
  const { run, wait } = await office.start();
  const message = await office.messageIn('CFINANCE');
  expect(textOf(message)).toContain(`Idempotency key\n${wait.idempotencyKey}`);
  expect(buttonsOf(message)['Run it again']).toHaveProperty('confirm');
  await office.click('ann', message, 'Run it again');
  await run.result();
  expect(office.starts).toHaveLength(2);
});

test("a run's limit is put to the people who have no tenant, and only they can raise it", async () => {
  const limits = { requests: 1, onExceeded: 'wait' } as const;
  const office = await openOffice(temporal, { slack: { postTo: 'COPS' }, tool: {}, agent: { limits } });
  const { run } = await office.start();
  const message = await office.messageIn('COPS');
  expect(mentionsIn(message)).toEqual(['UOLGA']);
  expect(textOf(await office.click('ann', message, 'Raise the limit'))).toContain('who has no tenant');
  await office.click('olga', message, 'Raise the limit');
  expect((await run.result()).output).toBe('Done.');
});

test("a consent wait's link goes to its user alone, even if there is a channel", async () => {
  const { capabilities, client, slack } = await openOffice(temporal, { slack: inChannel });
  for (const capability of capabilities) await announce(capability, client, CONSENT);
  expect(slack.messages.map((message) => [message.channel, buttonsOf(message)])).toMatchObject([
    ['DUVIC', { 'Give your consent': { url: CONSENT.url } }],
  ]);
});

test('a rate limit is waited out, and only the message that it held back is sent again', async () => {
  const office = await openOffice(temporal, { slack: {} });
  const attempts: number[] = [];
  office.slack.intercept = async (_, { channel }, answer) => {
    if (channel !== 'UBOB' || attempts.push(Date.now()) > 1) return answer();
    return new Response(office.slack.token, { status: 429, headers: { 'retry-after': '2' } });
  };
  const { warnings, logged } = await office.start();
  await office.messageIn('DUBOB');
  expect(office.slack.messages.map(({ channel }) => channel)).toEqual(['DUANN', 'DUBOB']);
  expect(Number(attempts[1]) - Number(attempts[0])).toBeGreaterThanOrEqual(2000);
  expect(await warnings()).toContainEqual(
    expect.stringContaining('Slack refused chat.postMessage (ratelimited).'),
  );
  expect(JSON.stringify(await logged())).not.toContain(office.slack.token);
});

test('a message whose answer was lost is found in the history, and is not posted again', async () => {
  const office = await openOffice(temporal, { slack: {} });
  const found = new Set<string | undefined>();
  office.slack.intercept = (method, { channel }, answer) => {
    const response = answer();
    if (method === 'conversations.history') found.add(channel);
    return method === 'chat.postMessage' ? new Response(office.slack.token, { status: 502 }) : response;
  };
  const { run, wait, warnings } = await office.start();
  await until(() => found.size === 2);
  await run.deny(wait.id, { by: 'bob', groups: ['finance'] });
  await expect.poll(() => office.slack.messages.map(buttonsOf)).toEqual([{}, {}]);
  expect(await warnings()).toEqual([
    expect.stringMatching(/Slack did not confirm chat.postMessage \(status 502\)\.$/),
  ]);
});

test('without the scope to read the history, a message is posted again, and a click repairs the first', async () => {
  const office = await openOffice(temporal, { slack: inChannel, tool: { approval: true } });
  const { messages } = office.slack;
  office.slack.intercept = (method, _, answer) => {
    if (method === 'conversations.history') return Response.json({ ok: false, error: 'missing_scope' });
    const response = answer();
    return messages.length === 1 ? new Response(null, { status: 502 }) : response;
  };
  const { run, wait } = await office.start();
  const second = await until(() => messages[1]);
  await run.approve(wait.id, { by: 'bob' });
  await expect.poll(() => buttonsOf(second)).toEqual({});
  const first = await office.messageIn('CFINANCE');
  expect(textOf(await office.click('ann', first, 'Deny'))).toContain('Approved by bob.');
  await expect.poll(() => buttonsOf(first)).toEqual({});
});

test('a message that is still being posted when its wait is decided and its run ends is updated', async () => {
  const office = await openOffice(temporal, { slack: inChannel, tool: { approval: true } });
  const [posting, searched] = [gate(), gate()];
  office.slack.intercept = async (method, _, answer) => {
    if (method === 'chat.postMessage') await Promise.all([posting.open(), searched.opened]);
    const response = answer();
    if (method === 'conversations.history') await ended.then(searched.open);
    return response;
  };
  const { run, wait } = await office.start();
  const ended = run.result();
  await posting.opened;
  await run.approve(wait.id, { by: 'bob' });
  const message = await office.messageIn('CFINANCE');
  await expect.poll(() => textOf(message)).toContain('Approved by bob.');
  expect(office.slack.messages.map(buttonsOf)).toEqual([{}]);
});
