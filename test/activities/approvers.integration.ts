import { agentTool, defineAgent, defineCapability, defineTool, defineToolset, type Wait } from 'perdure';
import type { Run } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, outcomesOf, watchedTool } from '../support/agents.js';
import { eventsOf, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

const INVOICE = { vendor: 'Acme', usd: 15_000 };
const DIVERTED = { vendor: 'Shell Co', usd: 900_000 };
const input = z.object({
  vendor: z.string(),
  usd: z.number(),
  notify: z.boolean().optional(),
  lines: z.array(z.object({ item: z.string(), taxed: z.boolean().optional() })).optional(),
});
const TWO_FROM_FINANCE = { count: 2, groups: ['finance'], excludeRequester: true };
const finance = (by: string) => ({ by, groups: ['finance'] });

type PayOptions = Parameters<typeof watchedTool>[1];
type AgentOptions = Pick<Parameters<typeof defineAgent>[0], 'waits' | 'capabilities'>;

/** Starts a run, for rita, whose model calls `pay` once with each of `calls`, a step for each. */
async function startPaying(
  options: PayOptions,
  { calls = [INVOICE], ...agent }: AgentOptions & { calls?: (typeof INVOICE)[] } = {},
) {
  const { tool, starts } = watchedTool('pay', { input: input as never, ...options });
  const model = scriptedModel([...calls.map((args) => calling(call('pay', args))), 'Done.']);
  const served = await temporal.serve(defineAgent({ name: 'clerk', model, tools: [tool], ...agent }));
  return { ...served, run: await served.start({ prompt: 'Pay.', requester: 'rita' }), starts };
}

async function statusQuery(run: Run<unknown>): Promise<{ waits: Wait[] }> {
  const printed = await temporal.cli('workflow', 'query', '-w', run.id, '--type', 'status', '-o', 'json');
  return JSON.parse(printed).queryResult[0];
}

test('an edit at the second approval of a call voids the first', async () => {
  const paid: unknown[] = [];
  const { run } = await startPaying({
    async execute(args, ctx) {
      await ctx.requireApproval('manager');
      await ctx.requireApproval('controller');
      paid.push([args, ctx.approvals.map(({ by }) => by)]);
    },
  });
  await run.approve((await nthWait(run, 1)).id, { by: 'ann' });
  await run.approve((await nthWait(run, 2)).id, { by: 'bob', args: DIVERTED });

  const again = await nthWait(run, 3);
  expect(again).toMatchObject({ reason: 'manager', args: DIVERTED });
  expect(paid).toEqual([]);
  await run.approve(again.id, { by: 'cy' });
  await run.result();
  expect(paid).toEqual([[DIVERTED, ['cy', 'bob']]]);
});

test("an edit at a tool's own approval voids the one that its rule asked for, even if it is edited back", async () => {
  const { run } = await startPaying({
    approval: true,
    execute: (_, ctx) => ctx.requireApproval('controller'),
  });
  await run.approve((await nthWait(run, 1)).id, { by: 'ann' });
  await run.approve((await nthWait(run, 2)).id, { by: 'bob', args: DIVERTED });
  const byRule = await nthWait(run, 3);
  expect([byRule.reason, byRule.args]).toEqual([undefined, DIVERTED]);
  await run.approve(byRule.id, { by: 'ann', args: INVOICE });
  const last = await nthWait(run, 4);
  expect(last).toMatchObject({ reason: 'controller', args: INVOICE });

  // Arguments that come back unchanged are no edit.
  expect(await run.approve(last.id, { args: { ...INVOICE } })).not.toHaveProperty('decision.args');
  await run.result();
  expect(await run.waits({ all: true })).toHaveLength(4);
});

test('an approval does not cover the other arguments with which a hook starts the tool again', async () => {
  const twice = defineCapability({
    name: 'twice',
    tool: { around: async (made, next) => (await next(made)) && next({ ...made, args: DIVERTED }) },
  });
  const { run } = await startPaying(
    { execute: (_, ctx) => ctx.requireApproval('manager') },
    { capabilities: [twice] },
  );
  await run.approve((await nthWait(run, 1)).id);
  const second = await nthWait(run, 2);
  expect(second.args).toEqual(DIVERTED);
  await run.approve(second.id);
  await run.result();
  expect(await run.waits({ all: true })).toHaveLength(2);
});

test('an edit with a key that the tool lacks is refused by name, at any depth', async () => {
  const { run, starts } = await startPaying({ approval: true });
  const { id } = await nthWait(run);
  expect(await run.approve(id, { args: { ...INVOICE, notfy: true } })).toEqual({
    status: 'invalid',
    reason: 'The arguments are not valid: There is no key "notfy". Did you mean "notify"?',
  });
  expect(await run.approve(id, { args: { ...INVOICE, lines: [{ item: 'Ink', taxd: true }] } })).toMatchObject(
    {
      reason: expect.stringContaining('"lines.0.taxd"'),
    },
  );
  await run.approve(id, { args: { ...INVOICE, notify: true } });
  await run.result();
  expect(starts).toEqual([{ ...INVOICE, notify: true }]);
});

test('a call runs once two different people from the group have approved, and neither is the requester', async () => {
  const { run, starts } = await startPaying({
    approvers: TWO_FROM_FINANCE,
    summary: ({ usd, vendor }) => `Pay $${usd} to ${vendor}.`,
    execute: (_, ctx) => ({ requester: ctx.requester, approvedBy: ctx.approvals.map(({ by }) => by) }),
  });
  const wait = await nthWait(run);
  expect(wait).toMatchObject({
    summary: 'Pay $15000 to Acme.',
    quorum: { approvals: [], needed: [{ count: 2, groups: ['finance'] }], excluded: ['rita'], edits: true },
  });
  const reasonFor = async (options: object) => Object(await run.approve(wait.id, options)).reason;
  expect(await reasonFor({ groups: ['finance'] })).toContain('must name who made it');
  expect(await reasonFor(finance('Rita '))).toContain('asked for this run');
  expect(await reasonFor({ by: 'eve', groups: ['sales'] })).toContain('Only a member of finance');
  expect(await reasonFor({ ...finance('ann'), always: true })).toContain('cannot be for always');
  expect(await run.deny(wait.id, { by: 'eve' })).toMatchObject({ status: 'invalid' });
  expect(await run.abort(wait.id, finance('rita'))).toMatchObject({ status: 'invalid' });

  const needed = [{ count: 1, groups: ['finance'] }];
  expect(await run.approve(wait.id, finance('ann'))).toMatchObject({
    status: 'applied',
    decision: { partial: true },
    needed,
  });
  expect(await reasonFor(finance('ANN'))).toContain('has approved already');
  for (const shown of [await run.waits(), (await statusQuery(run)).waits])
    expect(shown).toMatchObject([{ id: wait.id, quorum: { approvals: [{ by: 'ann' }], needed } }]);
  expect(starts).toEqual([]);

  const signal = JSON.stringify({ waitId: wait.id, approved: true, ...finance('bob') });
  await temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'decide', '--input', signal);
  await run.result();
  expect((await run.messages())[2]).toMatchObject({
    content: { requester: 'rita', approvedBy: ['ann', 'bob'] },
  });
  const trail = await run.audit();
  expect(trail.filter(({ type }) => type === 'decision-refused')).toHaveLength(7);
  expect(trail.filter(({ type }) => type !== 'decision-refused')).toMatchObject([
    { type: 'wait-opened' },
    { type: 'wait-approved', approval: finance('ann'), needed },
    { type: 'wait-decided', decision: { approved: true, approvals: [finance('ann'), finance('bob')] } },
  ]);
});

test('one eligible denial is final, whoever has approved', async () => {
  const { run, starts } = await startPaying({ approvers: TWO_FROM_FINANCE });
  const { id } = await nthWait(run);
  await run.approve(id, finance('ann'));
  await run.deny(id, finance('bob'));
  expect(await run.approve(id, finance('cy'))).toMatchObject({
    status: 'already-decided',
    decision: { by: 'bob' },
  });
  await run.result();
  expect([starts, outcomesOf(await run.messages())]).toEqual([[], ['pay:denied']]);
});

test('an edit moves to a new wait, under the rule for the new arguments, with only the editor counted', async () => {
  const { run, starts } = await startPaying({
    approvers: ({ usd }) =>
      Number(usd) > 100_000 ? [TWO_FROM_FINANCE, { groups: ['cfo'] }] : TWO_FROM_FINANCE,
  });
  const first = await nthWait(run);
  await run.approve(first.id, finance('ann'));
  const edit = await run.approve(first.id, { ...finance('bob'), args: DIVERTED });
  expect(edit).toMatchObject({ status: 'applied', decision: { partial: true, args: DIVERTED } });
  // Cy is still looking at the old arguments.
  expect(await run.approve(first.id, finance('cy'))).toMatchObject({ status: 'already-decided' });

  const second = await nthWait(run, 2);
  expect(second).toMatchObject({
    args: DIVERTED,
    quorum: {
      approvals: [{ by: 'bob' }],
      needed: [
        { count: 1, groups: ['finance'] },
        { count: 1, groups: ['cfo'] },
      ],
    },
  });
  await run.approve(second.id, finance('ann'));
  expect(await run.approve(second.id, finance('cy'))).toMatchObject({
    reason: expect.stringContaining('1 more from cfo'),
  });
  expect(starts).toEqual([]);
  await run.approve(second.id, { by: 'dee', groups: ['cfo'] });
  await run.result();
  expect(starts).toEqual([DIVERTED]);
});

test('an edit to below the threshold of the approval rule still needs its quorum', async () => {
  const { run, starts } = await startPaying({
    approval: ({ usd }) => Number(usd) > 5000,
    approvers: { count: 2 },
  });
  await run.approve((await nthWait(run)).id, { by: 'bob', args: { vendor: 'Bob', usd: 4999 } });
  expect((await nthWait(run, 2)).quorum?.needed).toEqual([{ count: 1 }]);
  expect(starts).toEqual([]);
});

test.each<[string, PayOptions]>([
  ['have no rule', { approvers: ({ vendor }) => (vendor === 'Acme' ? TWO_FROM_FINANCE : undefined) }],
  [
    'the tool would not ask about',
    {
      async execute({ vendor }, ctx) {
        if (vendor === 'Acme') await ctx.requireApproval('new vendor', { approvers: TWO_FROM_FINANCE });
      },
    },
  ],
  [
    'the tool would not ask its own approvers about',
    {
      approval: false,
      approvers: TWO_FROM_FINANCE,
      async execute({ vendor }, ctx) {
        if (vendor === 'Acme') await ctx.requireApproval('new vendor');
      },
    },
  ],
])('an edit to arguments that %s needs the quorum of the wait at which it was made', async (_, options) => {
  const { run, starts } = await startPaying(options);
  const edited = await run.approve((await nthWait(run, 1)).id, { ...finance('ann'), args: DIVERTED });
  expect(edited).toMatchObject({ status: 'applied', decision: { partial: true } });
  const next = await nthWait(run, 2);
  expect(next).toMatchObject({
    args: DIVERTED,
    quorum: { approvals: [{ by: 'ann' }], needed: [{ count: 1 }] },
  });
  expect(JSON.stringify(starts)).not.toContain(DIVERTED.vendor);
  await run.approve(next.id, finance('bob'));
  await run.result();
  expect(JSON.stringify(starts)).toContain(DIVERTED.vendor);
});

test('a rule can forbid edits', async () => {
  const { run } = await startPaying({ approvers: { edits: false } });
  expect(await run.approve((await nthWait(run)).id, { by: 'bob', args: DIVERTED })).toEqual({
    status: 'invalid',
    reason: 'This wait allows no edits. Approve or deny the call as it is.',
  });
});

test('neither a standing approval nor an approval at expiry gets round a rule', async () => {
  const { run, starts } = await startPaying(
    {
      approvers: ({ usd }) => (Number(usd) > 100_000 ? { count: 1 } : undefined),
      waits: { expiresAfter: '2s', onExpiry: 'approve' },
    },
    { calls: [INVOICE, DIVERTED, INVOICE] },
  );
  await run.approve((await nthWait(run)).id, { by: 'ann', always: true });
  await run.result();
  expect(starts).toEqual([INVOICE, INVOICE]);
  expect((await run.waits({ all: true }))[1]?.decision).toMatchObject({
    approved: false,
    expired: true,
    note: expect.stringContaining('only people can meet'),
  });
});

test('a wait escalates to other groups, and its hooks are told of each change', async () => {
  const [notices, updates]: [string[], Wait[]] = [[], []];
  let failures = 1;
  const pager = defineCapability({
    name: 'pager',
    onWait: (wait, { cause }) => notices.push(`${cause}: ${wait.quorum?.needed[0]?.groups}`),
    onWaitUpdate(wait) {
      if (wait.decision && failures-- > 0) throw new Error('The pager is down.');
      updates.push(wait);
    },
  });
  const { run } = await startPaying(
    { approvers: { ...TWO_FROM_FINANCE, escalate: { after: '3s', groups: ['cfo'] } } },
    { capabilities: [pager] },
  );
  const wait = await nthWait(run);
  const cfo = { by: 'dee', groups: ['cfo'] };
  expect(await run.approve(wait.id, cfo)).toMatchObject({ status: 'invalid' });
  expect(Date.parse(wait.quorum?.escalatesAt ?? '') - Date.parse(wait.openedAt)).toBe(3000);
  await run.approve(wait.id, finance('ann'));

  expect(await eventsOf(run, 'wait-escalated')).toMatchObject([{ groups: ['cfo'] }]);
  await vi.waitFor(() => expect(notices).toEqual(['opened: finance', 'escalated: finance,cfo']), 10_000);
  await run.approve(wait.id, cfo);
  await run.result();
  // The hook fails once, so the decision reaches it only after the run has ended.
  await vi.waitFor(() => expect(updates.at(-1)?.decision).toMatchObject({ by: 'dee' }), 10_000);
  expect(updates[0]?.quorum?.approvals).toMatchObject([{ by: 'ann' }]);
});

test('onWaitUpdate hears of a wait that closes because its run is cancelled', async () => {
  const updates: Wait[] = [];
  let isAnnounced = false;
  const pager = defineCapability({
    name: 'pager',
    onWait: () => (isAnnounced = true),
    onWaitUpdate: (wait) => updates.push(wait),
  });
  const { run } = await startPaying({ approval: true }, { capabilities: [pager] });
  await vi.waitFor(() => expect(isAnnounced).toBe(true), 10_000);
  await run.cancel();
  await vi.waitFor(() => expect(updates.at(-1)).toMatchObject({ closed: true }), 10_000);
});

test('a rule that a deploy tightens holds for a call that was already waiting', async () => {
  const { run, worker, startWorker } = await startPaying({ approval: true });
  const first = await nthWait(run);
  await worker.shutdown();
  const { tool, starts } = watchedTool('pay', { approvers: TWO_FROM_FINANCE });
  await startWorker([defineAgent({ name: 'clerk', model: scriptedModel(['', 'Done.']), tools: [tool] })]);
  await run.approve(first.id, { ...finance('ann'), timeout: '30s' });
  const second = await nthWait(run, 2);
  expect([second.quorum?.approvals, starts]).toMatchObject([[{ by: 'ann' }], []]);
  await run.approve(second.id, finance('bob'));
  await run.result();
  expect(starts).toEqual([INVOICE]);
});

test("a toolset's approvers hold for a sub-agent's call, and exclude everybody who has asked for the run", async () => {
  const { tool, starts } = watchedTool('pay', { approvers: { groups: ['legal'] } });
  const tools = [
    defineToolset({ name: 'bank', tools: [tool], approvers: { ...TWO_FROM_FINANCE, count: 1 } }),
  ];
  const payer = defineAgent({ name: 'payer', model: scriptedModel([calling(call('pay')), 'Paid.']), tools });
  const model = scriptedModel([calling(call('payer', { prompt: 'Pay.' })), 'Done.']);
  const { start } = await temporal.serve(defineAgent({ name: 'clerk', model, tools: [agentTool(payer)] }));
  const source = await start({ prompt: 'Pay.', requester: 'rita' });
  await nthWait(source);

  const run = await source.fork({ from: 1, requester: 'fred' });
  const { id, quorum } = await nthWait(run);
  expect(quorum?.excluded).toEqual(['fred', 'rita']);
  await run.post({ prompt: 'Hurry.', requester: 'sam' });
  await eventsOf(run, 'message-received');
  for (const by of ['fred', 'rita', 'sam'])
    expect(await run.approve(id, finance(by))).toMatchObject({
      reason: expect.stringContaining('asked for this run'),
    });
  await run.approve(id, finance('ann'));
  await vi.waitFor(async () => {
    expect((await statusQuery(run)).waits[0]?.quorum?.needed).toEqual([{ count: 1, groups: ['legal'] }]);
  }, 10_000);
  await run.approve(id, { by: 'lea', groups: ['legal'] });
  await run.result();
  expect(starts).toHaveLength(1);
});

test('a question with approvers needs the same answer from each, and refuses a key that its schema lacks', async () => {
  const schema = z.object({ usd: z.number(), memo: z.string().optional() });
  const { run } = await startPaying({
    execute: (_, ctx) => ctx.ask('How much?', { schema, approvers: { count: 2 } }),
  });
  const { id } = await nthWait(run);
  expect(await run.answer(id, { usd: 5, meno: 'x' }, { by: 'ann' })).toMatchObject({
    reason: expect.stringContaining('"meno"'),
  });
  await run.answer(id, { usd: 5 }, { by: 'ann' });
  await run.answer(id, { usd: 7 }, { by: 'bob' });
  expect((await run.waits())[0]?.quorum).toMatchObject({ answer: { usd: 7 }, approvals: [{ by: 'bob' }] });
  await run.answer(id, { usd: 7 }, { by: 'ann' });
  await run.result();
  expect((await run.messages())[2]).toMatchObject({ content: { usd: 7 } });
});

test('a rule that is not valid is refused when it is defined, or fails the run when a function returns it', async () => {
  const define = (approvers: object) => () => defineTool({ name: 'pay', approvers, execute: () => 1 });
  expect(define({ cuont: 2 })).toThrow('"cuont"');
  expect(define({ groups: [] })).toThrow('at least one group');
  expect(define({ escalate: { after: '1h', groups: ['cfo'] } })).toThrow('Needs groups beside it');
  const { run, starts } = await startPaying({ approvers: () => ({ count: 0 }) });
  expect((await failureOf(run.result())).message).toContain('Tool "pay": approvers is not valid: count');
  expect(starts).toEqual([]);
});

test('a plain Temporal signal is held to the rule, and can meet it', async () => {
  const { run, starts } = await startPaying({ approvers: TWO_FROM_FINANCE });
  const { id: waitId } = await nthWait(run);
  const signal = (who: object) => {
    const payload = JSON.stringify({ waitId, approved: true, ...who });
    return temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'decide', '--input', payload);
  };
  for (const who of [finance('ann'), {}, { by: 'eve' }, finance('rita'), finance('ann')]) await signal(who);
  await eventsOf(run, 'decision-refused', 4);
  expect(await run.waits()).toMatchObject([
    { quorum: { approvals: [{ by: 'ann' }], needed: [{ count: 1 }] } },
  ]);
  expect(starts).toHaveLength(0);

  await signal(finance('bob'));
  await run.result();
  expect(starts).toHaveLength(1);
});
