/**
 * Runs the agent and its server against stand-ins, plays the people, and checks each outcome.
 *
 *   npm run build && npx jiti examples/accounts-payable/demo.ts
 */
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { sign } from 'hono/jwt';
import type { Run } from 'perdure/client';
import { createHandler, type Handler } from 'perdure/server';
import { createTestEnvironment, override } from 'perdure/testing';
import { startBookkeeper } from './stand-ins/bank-and-ledger.js';
import { listen } from './stand-ins/listen.js';
import { openLink, startMailServer } from './stand-ins/mail.js';
import { model } from './stand-ins/model.js';
import { buttonsOf, startSlack, textOf } from './stand-ins/slack.js';
import { until } from './stand-ins/until.js';

const [slack, mail, bank, ledger] = await Promise.all([
  startSlack(),
  startMailServer(),
  startBookkeeper(),
  startBookkeeper(),
]);
const server = await listen((request) => handler(request));
const signOnSecret = randomUUID();
Object.assign(process.env, {
  PUBLIC_URL: server.url,
  LINK_SECRET: randomUUID(),
  SIGN_ON_SECRET: signOnSecret,
  SLACK_API_URL: slack.url,
  SLACK_BOT_TOKEN: slack.token,
  SLACK_SIGNING_SECRET: slack.signingSecret,
  SMTP_URL: mail.url,
  BANK_URL: bank.url,
  LEDGER_URL: ledger.url,
  ESCALATE_AFTER: '3s',
});
// These two read the environment as they load.
const { payables } = await import('./agent.js');
const { authenticate, channels } = await import('./server.js');
const env = await createTestEnvironment({ agents: [override(payables, { model })] });
const handler: Handler = createHandler({ client: env.client, authenticate, channels });

async function request(email: string, method: string, path: string, body: object) {
  const response = await fetch(server.url + path, {
    method,
    headers: {
      authorization: `Bearer ${await sign({ email }, signOnSecret)}`,
      'content-type': 'application/json',
    },
    body: JSON.stringify(body),
  });
  assert.ok(response.ok, await response.text());
}

/** Rita asks for an invoice to be paid. */
async function submit(invoice: string, usd: number): Promise<Run> {
  const prompt = `Pay invoice ${invoice} from Initech for $${usd}.`;
  console.log(`\nrita: ${prompt}`);
  await request('rita@acme.example', 'POST', '/v1/runs', { agent: 'payables', id: invoice, prompt });
  return env.client.run(invoice);
}

const messageAbout = (run: Run) => until(() => slack.messages.find((each) => textOf(each).includes(run.id)));
const mailAbout = (run: Run, name: string) =>
  until(() =>
    mail.inbox.find(({ to, parsed }) => to.startsWith(`${name}@`) && parsed.text?.includes(run.id)),
  );

async function approveInSlack(run: Run, name: string): Promise<string> {
  const actionsUrl = `${server.url}/channels/slack/actions`;
  const reply = textOf(
    await slack.click(actionsUrl, `U${name.toUpperCase()}`, await messageAbout(run), 'Approve'),
  );
  console.log(`  ${name} clicks Approve in Slack: ${reply}`);
  return reply;
}

async function approveByLink(run: Run, name: string): Promise<void> {
  const press = await openLink((await mailAbout(run, name)).link);
  const { status, message } = await press('Approve');
  console.log(`  ${name} approves through the e-mailed link: ${message}`);
  assert.equal(status, 200);
}

async function approversOf(run: Run) {
  const [wait] = await run.waits({ all: true });
  return wait?.decision?.approvals?.map(({ by }) => by);
}

async function twoApprovers(): Promise<void> {
  const run = await submit('INV-1', 15_000);
  assert.match(await approveInSlack(run, 'rita'), /asked for this run/);
  await approveInSlack(run, 'ann');
  assert.match(await approveInSlack(run, 'ann'), /has approved already/);
  await fetch((await mailAbout(run, 'bob')).link);
  assert.deepEqual([await approversOf(run), bank.list('transfers')], [undefined, []]);
  console.log("  A mail scanner opens bob's link, and nothing is paid.");

  await approveByLink(run, 'bob');
  console.log(`  payables: ${(await run.result()).output}`);
  assert.deepEqual(await approversOf(run), ['ann', 'bob']);
  assert.equal(ledger.list('entries')[0]?.transfer, bank.list('transfers')[0]?.id);
  const message = await messageAbout(run);
  await until(() => textOf(message).includes('Approved by ann, bob.'));
  assert.deepEqual(buttonsOf(message), {});
}

async function escalation(): Promise<void> {
  const run = await submit('INV-2', 48_000);
  await approveInSlack(run, 'ann');
  const { subject } = (await mailAbout(run, 'dee')).parsed;
  console.log(`  Bob is away, so dee, the CFO, gets "${subject}".`);
  await approveByLink(run, 'dee');
  await run.result();
  assert.deepEqual(await approversOf(run), ['ann', 'dee']);
}

async function reversal(): Promise<void> {
  ledger.state.isDown = true;
  const run = await submit('INV-3', 7200);
  await approveInSlack(run, 'ann');
  await approveByLink(run, 'bob');
  await assert.rejects(run.result(), /record_payment/);
  const transfer = bank.list('transfers').find(({ invoice }) => invoice === 'INV-3');
  assert.deepEqual(
    bank.list('reversals').map((each) => each.transfer),
    [transfer?.id],
  );
  assert.equal((await run.status()).compensation, 'completed');
  console.log(`  The ledger is down, so the run fails and ${transfer?.id} is reversed.`);
  ledger.state.isDown = false;
}

async function cap(): Promise<void> {
  const setCap = (costUsd: number) =>
    request('olga@payables.example', 'PUT', '/v1/budgets/acme', {
      costUsd,
      per: 'month',
      onExceeded: 'wait',
    });
  // A request may cost more than a cent, so this leaves room for none.
  await setCap(0.01);
  const run = await submit('INV-4', 900);
  const { subject } = (await mailAbout(run, 'olga')).parsed;
  console.log(`  The run pauses, and olga gets "${subject}". She raises the cap.`);
  const { waits, usage } = await run.status();
  assert.deepEqual([waits[0]?.kind, waits[0]?.tenant, usage.requests], ['budget', 'acme', 0]);

  await setCap(100);
  await until(async () => (await run.waits())[0]?.kind === 'approval');
  await approveInSlack(run, 'ann');
  await approveInSlack(run, 'bob');
  await run.result();
}

try {
  for (const scenario of [twoApprovers, escalation, reversal, cap]) await scenario();
  const invoicesIn = (entries: Record<string, unknown>[]) => entries.map(({ invoice }) => invoice);
  assert.deepEqual(invoicesIn(bank.list('transfers')), ['INV-1', 'INV-2', 'INV-3', 'INV-4']);
  assert.deepEqual(invoicesIn(ledger.list('entries')), ['INV-1', 'INV-2', 'INV-4']);
  // Neither the requester nor another tenant's finance team was ever asked.
  assert.deepEqual(
    mail.inbox.filter(({ to }) => /^(rita|gus)@/.test(to)),
    [],
  );
} finally {
  await env.close();
  await Promise.all([server, slack, mail, bank, ledger].map((each) => each.close()));
}
