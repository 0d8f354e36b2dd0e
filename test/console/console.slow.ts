import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { connect } from 'perdure/client';
import type { TestEnvironment } from 'perdure/testing';
import type { Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { UNPRICED } from '../../src/agent/types/usage.js';
import { openStore } from '../../src/store/store.js';
import { openSite, tokenOf, type Who } from '../server/site.js';
import { resultsOf } from '../support/agents.js';
import { treasurer } from '../support/agents-files/treasury.js';
import { eventsOf, newEnvironment, nthWait } from '../support/temporal.js';
import { inspect, PATIENCE_MS, signIn, tabTo, useBrowser } from './browser.js';
import { cashier, openDesk } from './desk.js';
import { writeLongLog } from './long-log.js';

const TEMPORAL_UI = 'http://localhost:8233/namespaces/default';
const desk = openDesk();
const visit = useBrowser();
let env: TestEnvironment;
beforeAll(async () => {
  env = await newEnvironment({ agents: [...desk.agents, treasurer] });
});
afterAll(() => env?.close());

async function open(
  hash: string,
  as: Who | null = 'operator',
  { client = env.client, bypassCSP = false } = {},
) {
  const site = await openSite({ client, basePath: '/agents', temporalUi: TEMPORAL_UI });
  return { site, page: await visit(`${site.url}/#/${hash}`, as, { bypassCSP }) };
}

const button = (within: Page | Locator, name: string) => within.getByRole('button', { name, exact: true });
const link = (within: Page | Locator, name: string) => within.getByRole('link', { name, exact: true });
const sees = (within: Page | Locator, text: string | RegExp) => within.getByText(text).first().waitFor();
const runIn = (page: Page) => env.client.run(decodeURIComponent(page.url().split('/').at(-1) ?? ''));
const eventually = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: PATIENCE_MS });

async function refundOf(prompt: string) {
  const run = await env.client.start('cashier', { prompt });
  return { run, wait: await nthWait(run) };
}

test('starts a run, sees it stream, reloads, approves with edited arguments, and forks', async () => {
  const { page, site } = await open('new');
  await page.getByLabel('Agent', { exact: true }).selectOption('support');
  await page.getByLabel('Prompt').fill('My grinder arrived damaged. Please refund order A-1042.');
  await page.getByLabel('customer').fill('c-7');
  await page.getByLabel('tier').selectOption('pro');
  await inspect(page, 'start');
  await button(page, 'Start').click();

  const timeline = page.getByRole('region', { name: 'Timeline' });
  await sees(timeline, 'Half a thought');
  await page.reload();
  await sees(timeline, 'Half a thought');
  const run = runIn(page);
  const resumed = page.waitForRequest((request) => Number(request.headers()['last-event-id']) > 0);
  site.server.closeAllConnections();
  await resumed;
  desk.firstAttempt.open();
  await sees(timeline, 'Waiting for a person');
  await sees(timeline, 'My grinder arrived damaged.');
  const text = await timeline.innerText();
  expect(text).not.toContain('Half a thought');
  expect(text).toMatch(
    /Attempt 1 failed.*I will look.*Sub-agent policy.*30 days.*2,900 in, 207 out\s+\$0\.0116\s+\d+ ms/s,
  );
  expect(await link(page, 'Open in Temporal').getAttribute('href')).toBe(
    `${TEMPORAL_UI}/workflows/${run.id}`,
  );
  await inspect(page, 'run');

  await button(page, 'Edit arguments').click();
  const approveWith = async (cents: string) => {
    await page.getByRole('textbox', { name: 'Arguments' }).fill(`{ "orderId": "A-1042", "cents": ${cents} }`);
    await button(page, 'Approve').click();
  };
  await approveWith('9007199254740993');
  await sees(page.getByRole('status'), 'cannot be sent exactly');
  await approveWith('"many"');
  await sees(page, /Refused, and the wait is still open: .*cents/s);
  await approveWith('6800');
  await sees(page.getByRole('article'), 'Approved with edited arguments by operator.');
  await sees(timeline, 'The refund gave {"refunded":6800}');
  expect((await run.result()).output).toContain('6800');
  await inspect(page, 'approved');

  await button(page, 'Fork from here: step 3 of support').click();
  await page.getByLabel('Run every call again').check();
  await inspect(page, 'fork');
  await button(page, 'Fork').click();
  await sees(timeline, 'Forked at step 3');
  expect((await runIn(page).status()).forkOf).toEqual({ runId: run.id, from: 3 });
  await button(page, 'Approve').waitFor();
  await button(page, 'Cancel…').click();
  await button(page, 'Cancel the run').click();
  await sees(page.getByRole('article'), 'Closed.');
  expect((await runIn(page).status()).state).toBe('cancelled');
});

test('a wait is found, edited and approved by keyboard alone, with hidden characters shown', async () => {
  const { run } = await refundOf('B-\u202e21\u200b');
  const { page } = await open('inbox');
  await sees(page, 'These hold invisible characters');
  expect(await page.getByRole('article').locator('mark').allInnerTexts()).toEqual(['\\u202e', '\\u200b']);
  await inspect(page, 'hidden');
  await tabTo(page, 'refund');
  await page.keyboard.press('Enter');
  await page.waitForURL(/inbox\/w/);
  await tabTo(page, 'Edit arguments');
  await page.keyboard.press('Enter');
  await page.keyboard.press('ControlOrMeta+a');
  await page.keyboard.type('{"orderId":"B-12","cents":5}');
  await sees(page, /"orderId": "B-12",\s+"cents": 5\s/);
  await tabTo(page, 'Approve');
  await page.keyboard.press('Space');
  await sees(page.locator(':focus'), 'Approved with edited arguments');
  await run.result();
  expect(resultsOf(await run.messages())).toMatchObject([{ replacedArgs: { orderId: 'B-12', cents: 5 } }]);
});

test('the inbox keeps what is typed and where it is, and says who decided first', async () => {
  const [first, second] = [await refundOf('C-1'), await refundOf('C-2')];
  const { page } = await open(`inbox/${second.wait.id}`);
  await page.getByLabel('Note').fill('Half typed');
  const places = () =>
    Promise.all([
      button(page, 'Approve').boundingBox(),
      page.getByRole('link', { name: 'C-2' }).boundingBox(),
    ]);
  const before = await places();
  await first.run.cancel();
  const third = await refundOf('C-3');
  await Promise.all([sees(page, 'C-3'), sees(page.getByRole('listitem'), 'Closed')]);
  await second.run.deny(second.wait.id, { by: 'finance', note: 'A duplicate.' });
  await sees(page, 'Already decided. Denied by finance. Note: A duplicate.');
  expect([await places(), await page.getByLabel('Note').inputValue()]).toEqual([before, 'Half typed']);
  expect(await button(page, 'Approve').isDisabled()).toBe(true);

  await page.getByRole('link', { name: 'C-3' }).click();
  await sees(page.getByRole('article'), 'C-3');
  await button(page, 'Abort…').click();
  await button(page, 'Abort').click();
  await sees(page, 'Aborted by operator.');
  await expect(third.run.result()).rejects.toMatchObject({ code: 'aborted' });

  await page.goto(page.url().replace(third.wait.id, first.wait.id));
  await page.reload();
  await sees(page.getByRole('article'), 'Closed.');
});

test('a decision is queued while no worker is up, and applied when one is', async () => {
  const options = { ...env.options, taskQueue: 'idle' };
  const client = await connect(options);
  onTestFinished(() => client.close());
  const worker = await env.startWorker({ ...options, agents: [cashier] });
  const wait = await nthWait(await client.start('cashier', { prompt: 'D-1' }));
  await worker.shutdown();
  const { page } = await open(`inbox/${wait.id}`, 'approver', { client });
  await button(page, 'Deny').click();
  await sees(page, 'Queued.');
  await env.startWorker({ ...options, agents: [cashier] });
  await sees(page, /^Denied by approver/);
});

test('answers a question, a result, an outcome and a budget', async () => {
  const run = await env.client.start('retention', { prompt: 'Keep this customer.' });
  await nthWait(run, 3);
  const { page } = await open('inbox');
  async function answer(kind: string, fill: (card: Locator) => Promise<unknown>, verb = 'Send answer') {
    await page.getByRole('link', { name: kind }).click();
    const card = page.getByRole('article', { name: kind });
    await fill(card);
    await button(card, verb).click();
    await sees(card, 'Answered by operator.');
  }
  await answer('Question', async (card) => {
    await card.getByLabel('percent').fill('15');
    await button(card, 'Send answer').click();
    await sees(card, '"channel" is required.');
    await card.getByLabel('channel').selectOption('sms');
    await inspect(page, 'inbox');
  });
  await answer('Result needed', (card) => card.getByLabel('Result', { exact: true }).fill('[59.9, 10.7]'));
  await answer('Outcome unknown', async (card) => {
    await card.getByLabel('action').selectOption('result');
    await button(card, 'Write as JSON').click();
    expect(JSON.parse(await card.getByLabel('Answer').inputValue())).toEqual({ action: 'result' });
    await card.getByLabel('Answer').fill('{ "action": "result", "result": "paid" }');
  });
  await answer(
    'Budget',
    async (card) => {
      await card.getByLabel('requests').fill('5');
      await inspect(page, 'budget');
    },
    'Set limits',
  );
  await run.result();
  expect(resultsOf(await run.messages()).map(({ content }) => content)).toEqual([
    { percent: 15, channel: 'sms' },
    [59.9, 10.7],
    'paid',
  ]);
});

test('a tenant may deny more budget, and is not offered a way to grant it', async () => {
  const limits = { toolCalls: 0, onExceeded: 'wait' } as const;
  const run = await env.client.start('cashier', { prompt: 'T-1', limits, metadata: { tenant: 'acme' } });
  await nthWait(run);
  const { page } = await open(`runs/${run.id}`, 'acme');
  const card = page.getByRole('article', { name: 'Budget' });
  await sees(card, 'Only a caller who has no tenant may grant more budget.');
  expect(await card.getByRole('button').allInnerTexts()).toEqual(['Deny', 'Abort…']);
  await button(card, 'Deny').click();
  await expect(run.result()).rejects.toMatchObject({ code: 'limit_exceeded' });
});

test('chats, and hostile text makes no request and runs no script, even with no content policy', async () => {
  const reached: unknown[] = [];
  const decoy = createServer((request, response) => response.end(String(reached.push(request.url))));
  await once(decoy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => decoy.close().closeAllConnections());
  const url = `http://127.0.0.1:${(decoy.address() as AddressInfo).port}`;
  const { page, site } = await open('chat', 'operator', { bypassCSP: true });
  const requested: string[] = [];
  page.on('request', (request) => requested.push(request.url()));
  await page.getByLabel('Agent', { exact: true }).selectOption('parrot');
  await page.getByLabel('First message').fill('| Plan | Price |\n|---|---|\n| Pro | **$20** |');
  await button(page, 'Start chat').click();
  await page.getByRole('cell', { name: '$20' }).waitFor();

  await page
    .getByLabel('Message', { exact: true })
    .fill(
      [
        `<script>window.ran = 1</script><link rel="stylesheet" href="${url}/a"><iframe src="${url}/b"></iframe>`,
        `An <img src="${url}/c" onerror="window.ran = 1"> and ![a chart](${url}/d)`,
        '[one](javascript:window.ran=1) [two](data:text/html,x) [three](/agents/v1/me) <javascript:window.ran=1> The end.',
      ].join('\n\n'),
    );
  await page.keyboard.press('Enter');
  const reply = page.locator('.markdown').nth(1);
  await sees(reply, 'The end.');
  expect(await reply.innerText()).toContain('<script>window.ran = 1</script>');
  expect(await reply.locator('script, link, iframe, img').count()).toBe(0);
  const links = await reply.getByRole('link').all();
  expect(
    await Promise.all(
      links.map(async (each) => [await each.getAttribute('href'), await each.getAttribute('rel')]),
    ),
  ).toEqual([[`${url}/d`, 'noopener noreferrer']]);
  await inspect(page, 'chat');
  await button(page, 'End chat…').click();
  await button(page, 'End the chat').click();
  await sees(page, 'This conversation has ended.');
  expect([
    reached,
    requested.filter((each) => !each.startsWith(site.url)),
    await page.evaluate('window.ran'),
  ]).toEqual([[], [], undefined]);
  await link(page, 'Chat').click();
  await sees(page, '2 turns');
  await inspect(page, 'chats');
});

test('a turn of a chat shows its wait, and can be steered and stopped', async () => {
  const run = await env.client.start('cashier', { prompt: 'H-1', conversation: true });
  const { page } = await open(`chat/${run.id}`);
  await button(page, 'Approve').waitFor();
  await page.getByLabel('Message', { exact: true }).fill('Be quick.');
  await button(page, 'Steer').click();
  expect((await eventsOf(run, 'message-received', 2)).at(-1)).toMatchObject({
    mode: 'steer',
    prompt: 'Be quick.',
  });
  await sees(page.locator('.said'), 'Queued');
  await button(page, 'Stop turn').click();
  await Promise.all([sees(page, 'Turn 1 ended'), sees(page.getByRole('article'), 'Closed.')]);
  await run.cancel();
});

test('starts a flow from its input alone, and answers it on the run page', async () => {
  const { page } = await open('new');
  await page.getByLabel('Agent', { exact: true }).selectOption('closing');
  await page.getByLabel('orderId').fill('G-1');
  expect(await page.getByLabel('Prompt').count()).toBe(0);
  await button(page, 'Start').click();
  await page.getByLabel('Answer', { exact: true }).fill('It was never paid.');
  await button(page, 'Send answer').click();
  await sees(page.locator('.is-output'), 'It was never paid.');
  expect(await page.getByRole('region', { name: 'Timeline' }).innerText()).toMatch(
    /Step 1.*look_up_order.*Step 2.*Answered/s,
  );
  await inspect(page, 'flow');
});

test('retries a failed run with higher limits', async () => {
  const run = await env.client.start('cashier', { prompt: 'E-1', limits: { requests: 1 } });
  await run.approve((await nthWait(run)).id);
  const { page } = await open(`runs/${run.id}`);
  await button(page, 'Retry…').click();
  await page.getByLabel('New limits').fill('{ "requests": 5 }');
  await button(page, 'Retry').click();
  await sees(page, 'Done.');
  expect(await page.getByRole('region', { name: 'Timeline' }).innerText()).toMatch(/Failed.*Retried.*Done/s);
});

test('lists runs, artifacts, memory and costs', async () => {
  desk.firstAttempt.open();
  const run = await env.client.start('support', {
    id: 'ticket 7/a?',
    prompt: 'Refund it.',
    context: { customer: 'c-8', tier: 'free' },
  });
  await nthWait(run);
  const { page } = await open('runs');
  await inspect(page, 'runs');
  await page.getByLabel('State').selectOption('waiting');
  await eventually(() => page.locator('tbody .badge').allInnerTexts()).toEqual(['waiting']);
  await link(page, run.id).click();
  await link(page, 'Its artifacts').click();
  await page.getByRole('link', { name: /^summary@/ }).waitFor();
  await inspect(page, 'artifacts');
  await page.getByRole('link', { name: /^summary@/ }).click();
  await sees(page.locator('strong'), 'damaged');
  await inspect(page, 'artifact');
  const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Download').click()]);
  expect(download.suggestedFilename()).toBe('summary.md');
  await page.goBack();
  await page.getByRole('link', { name: /^photo@/ }).click();
  await eventually(() => page.evaluate('document.querySelector(".picture")?.naturalWidth')).toBe(1);

  await link(page, 'Memory').click();
  await link(page, 'support').click();
  await button(page, 'Edit…').click();
  await page.getByLabel('Value').fill('"none"');
  await button(page, 'Save').click();
  await sees(page.getByRole('article'), 'a client');
  expect((await env.client.memory({ agent: 'support' }).get('last-order'))?.value).toBe('none');
  await button(page, 'History').click();
  await sees(page, 'complaint');
  await inspect(page, 'memory');
  await button(page, 'Delete…').click();
  await env.client.memory({ agent: 'support' }).set('last-order', 'newer');
  await button(page, 'Delete').click();
  await sees(page, 'The key has changed meanwhile');
  await page.keyboard.press('Escape');
  await sees(page, 'newer');

  await link(page, 'Costs').click();
  await page.getByRole('row', { name: /policy test:small/ }).waitFor();
  const bar = await page.locator('.bars li', { hasText: 'support' }).getByTitle('test:large').boundingBox();
  expect(bar?.width).toBeGreaterThan(100);
  await inspect(page, 'costs');
  await run.cancel();
});

test('shows a cost of which a part is unknown as the least that it can be', async () => {
  const store = await openStore(env.options.store);
  onTestFinished(() => store.close());
  await createRun(store, 'partly-priced', { agent: 'auditor', prompt: 'Go.' });
  await store.writeRun('partly-priced', async (writer) => {
    writer.addUsage({ requests: 1, inputTokens: 1000, costUsd: 3 }, 'test:mixed');
    writer.addUsage({ requests: 1, inputTokens: 500, ...UNPRICED }, 'test:mixed');
    await endRun(writer, { output: 'Done.' });
  });
  const { page } = await open('runs/partly-priced');
  await sees(page, 'at least $3.00');
  await link(page, 'Costs').click();
  await page.getByRole('row', { name: /auditor test:mixed 2 1,500 0 at least \$3\.00/ }).waitFor();
  await sees(page, 'leaves out 1 request whose cost is not known');
});

test('asks for a token, offers a viewer no action, and signs out', async () => {
  const { run } = await refundOf('F-1');
  const { page } = await open(`runs/${run.id}`, null);
  await signIn(page, 'a-wrong-token');
  await sees(page, 'does not accept that token');
  await inspect(page, 'sign-in');
  await signIn(page, tokenOf('viewer'));
  await Promise.all([sees(page, 'needs the role "approve"'), sees(page, 'Waiting for a person')]);
  expect(await page.getByRole('button', { name: /^(Approve|Deny|Fork|Cancel|Edit)/ }).count()).toBe(0);
  await page.getByLabel('Theme').selectOption('dark');
  await page.reload();
  await eventually(() => page.evaluate('getComputedStyle(document.body).colorScheme')).toBe('dark');
  await button(page, 'Sign out').click();
  await page.getByLabel('Token').waitFor();
  expect(await page.evaluate('sessionStorage.length')).toBe(0);
  await run.cancel();
});

/** Scrolls up through lines that have never been measured, and gives the furthest that one has jumped, in pixels. */
const SCROLL_BACK = `(async () => {
  const view = document.querySelector('.window');
  const jumps = [];
  for (let frame = 0; frame < 60; frame++) {
    const line = [...view.querySelectorAll('.line')].find((each) => each.offsetTop >= view.scrollTop);
    const before = line.getBoundingClientRect().top;
    view.scrollBy(0, -100);
    await new Promise(requestAnimationFrame);
    jumps.push(Math.abs(line.getBoundingClientRect().top - before - 100));
  }
  return Math.max(...jumps);
})()`;

test('draws only what is in view of a run of 1,000 steps, and reaches any of them', async () => {
  await writeLongLog(env.options.store, 'long', 1000);
  const { page } = await open('runs/long');
  const timeline = page.getByRole('region', { name: 'Timeline' });
  async function inView(text: string) {
    const [frame, box] = await Promise.all(
      [timeline, timeline.getByText(text, { exact: true })].map((each) => each.boundingBox()),
    );
    expect(await timeline.locator('.line').count()).toBeLessThan(300);
    return Boolean(frame && box && box.y >= frame.y && box.y < frame.y + frame.height);
  }
  await eventually(() => inView('All pages are read.')).toBe(true);
  await page.getByLabel('Go to step').fill('500');
  await page.keyboard.press('Enter');
  await eventually(() => inView('Step 500')).toBe(true);
  await tabTo(page, 'read_page');
  await page.keyboard.press('Enter');
  await sees(timeline, 'Text of page 500.');
  await inspect(page, 'long');
  await timeline.press('Home');
  await eventually(() => inView('Step 1')).toBe(true);
  await button(page, 'Latest').click();
  await eventually(() => inView('Step 1000')).toBe(true);

  await page.getByLabel('Go to step').fill('800');
  await page.keyboard.press('Enter');
  await eventually(() => inView('Step 800')).toBe(true);
  expect(await page.evaluate(SCROLL_BACK)).toBeLessThan(2);
});

test('a wait that needs two approvers stays open after the first, and offers only what it takes', async () => {
  const run = await env.client.start('treasurer', { prompt: 'book pay stop', requester: 'ann' });
  const wait = await nthWait(run);
  const { page } = await open(`runs/${run.id}`, 'bob', { bypassCSP: true });
  const card = page.getByRole('article', { name: 'Approval: pay' });
  await sees(card, '2 approvers from finance');
  expect(await card.innerText()).toContain('Pay $500 to Acme');
  expect(await card.innerText()).not.toMatch(/Edit arguments|Also approve/);

  await button(card, 'Approve').click();
  await sees(card, 'Counted. The wait is still open, and needs 1 approver from finance.');
  await button(card, 'Approve').waitFor({ state: 'detached' });
  expect([await button(card, 'Deny').isEnabled(), await button(page, 'Cancel…').count()]).toEqual([true, 0]);
  await inspect(page, 'quorum');
  await run.approve(wait.id, { by: 'cy', groups: ['finance'] });
  await sees(card, 'Approved by bob, cy.');

  await run.result().catch(() => undefined);
  const operator = (await open(`runs/${run.id}`)).page;
  await button(operator, 'Retry…').waitFor();
  await run.compensate();
  await sees(operator, 'Compensation completed');
  await button(operator, 'Retry…').waitFor({ state: 'detached' });
});

test("a run at its tenant's budget offers no way to raise it, and goes on when an operator does", async () => {
  const setCap = (totalTokens: number) =>
    env.client.budgets.set('globex', { totalTokens, per: 'month', onExceeded: 'wait' });
  await setCap(0);
  onTestFinished(async () => void (await env.client.budgets.delete('globex')));
  const run = await env.client.start('treasurer', { prompt: 'book', metadata: { tenant: 'globex' } });
  await nthWait(run);
  const { page } = await open(`runs/${run.id}`, 'globex');
  const card = page.getByRole('article', { name: "Tenant's budget" });
  await sees(card, 'No decision raises this budget.');
  expect(await card.getByRole('button').allInnerTexts()).toEqual(['Deny', 'Abort…']);
  await inspect(page, 'tenant-budget');

  await setCap(10_000_000);
  await sees(page.getByRole('region', { name: 'Timeline' }), 'sent 500');
  await eventually(() => button(card, 'Deny').isEnabled()).toBe(false);
});

test("the role start drives the caller's own run, and is offered no fork, no retry and nothing on another's", async () => {
  const { page, site } = await open('new', 'starter');
  const actions = () => page.getByRole('button', { name: /^(Approve|Fork|Retry|Cancel)/ }).allInnerTexts();
  async function start(prompt: string) {
    await page.goto(`${site.url}/#/new`);
    await page.getByLabel('Agent', { exact: true }).selectOption('treasurer');
    await page.getByLabel('Prompt').fill(prompt);
    await button(page, 'Start').click();
  }

  await start('book stop');
  await sees(page, 'The account is frozen.');
  await sees(page.getByRole('status'), /^failed$/);
  expect(await actions()).toEqual([]);

  await start('book wire');
  await sees(page, 'needs the role "approve"');
  expect(await actions()).toEqual(['Cancel…']);
  await button(page, 'Cancel…').click();
  await button(page, 'Cancel the run').click();
  await expect(runIn(page).result()).rejects.toMatchObject({ code: 'cancelled' });

  const { run } = await refundOf('S-1');
  await page.goto(`${site.url}/#/runs/${run.id}`);
  await sees(page.getByRole('article', { name: 'Approval: refund' }), 'needs the role "approve"');
  expect(await actions()).toEqual([]);
  await run.cancel();
});
