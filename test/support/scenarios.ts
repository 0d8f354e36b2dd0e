/** Runs that between them take every path through the workflow. Their histories are kept for replay. */
import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineAgent, defineFlow, defineTool, type Limits, OutcomeUnknown } from 'perdure';
import type { Client, Run } from 'perdure/client';
import { functionModel, type TestReply } from 'perdure/testing';
import { z } from 'zod';

const call = (name: string, args = {}) => ({ name, args });
const output = { output: { done: true } };
const policy = { initialDelay: 10, attempts: 2 };
const input = z.object({ ms: z.int().default(0) });
const nap = ({ ms }: { ms: number }, { signal }: { signal: AbortSignal }) => sleep(ms, 'ok', { signal });
const fail = () => Promise.reject(new Error('Down'));

const SCRIPTS: Record<string, TestReply[]> = {
  tools: [
    {
      calls: [
        call('work', { ms: 60 }),
        call('quick'),
        call('work'),
        call('alone'),
        call('flaky'),
        call('work', { ms: 'x' }),
      ],
    },
    'Plain text, which is corrected.',
    { calls: [call('final_result', { done: false }), call('work'), call('final_result', { done: true })] },
  ],
  approvals: [{ calls: [call('pay'), call('pay'), call('work'), call('pay')] }, output],
  outcome: [{ calls: [call('unsure')] }, output],
  failed: [{ calls: [call('pay'), call('broken')] }],
  limited: [{ calls: [call('work')] }, output],
  cancelled: [{ calls: [call('pay'), call('work', { ms: 60_000 })] }],
  waiting: [{ calls: [call('work')] }, { calls: [call('pay')] }, output],
  deferred: [{ calls: [call('later'), call('asking')] }, output],
  late: [{ calls: [call('pay')] }],
  team: [{ calls: [call('scenario', { prompt: 'Go.' }), call('scenario', { prompt: 'Go.' })] }, output],
  member: [{ calls: [call('pay')] }, output],
  expiring: [{ calls: [call('impatient')] }, { calls: [call('curious')] }, output],
  budget: [{ calls: [call('work')] }, output],
  aborted: [{ calls: [call('pay'), call('work', { ms: 60_000 })] }],
  retried: [{ calls: [call('work')] }, output],
  chat: [output, { calls: [call('pay')] }, { calls: [call('pay')] }, output],
  quorum: [{ calls: [call('wire')] }, output],
  undone: [{ calls: [call('reserve'), call('reserve', { ms: 1 })] }, { calls: [call('broken')] }],
  capped: [output],
  continued: [...Array(8).fill({ calls: [call('work')] }), output],
};

const reserve = defineTool({ name: 'reserve', input, execute: nap, compensate: ({ ms }) => ms && fail() });

export const scenarioAgent = defineAgent({
  name: 'scenario',
  instructions: ({ context }) => String(context),
  model: functionModel(({ instructions = '' }, { step }) => SCRIPTS[instructions]?.[step - 1] ?? ''),
  output: z.object({ done: z.boolean() }),
  tools: [
    defineTool({ name: 'work', input, execute: nap }),
    defineTool({ name: 'quick', input, execute: nap, local: true }),
    defineTool({ name: 'alone', input, execute: nap, sequential: true }),
    defineTool({ name: 'pay', input, execute: nap, approval: true }),
    defineTool({ name: 'flaky', policy, execute: (_, { attempt }) => (attempt === 1 ? fail() : 'ok') }),
    defineTool({ name: 'later', execute: (_, ctx) => ctx.requireApproval('Sure?').then(() => ctx.defer()) }),
    defineTool({
      name: 'asking',
      sequential: true,
      execute: (_, ctx) => ctx.control.askInline('Which?', { type: 'integer' }),
    }),
    agentTool('scenario', { start: ({ prompt }) => ({ prompt, context: 'member' }) }),
    defineTool({
      name: 'impatient',
      input,
      execute: nap,
      approval: true,
      waits: { expiresAfter: 900, remindEvery: 400 },
    }),
    defineTool({ name: 'curious', execute: (_, ctx) => ctx.ask('Why?') }),
    defineTool({ name: 'broken', policy, execute: fail }),
    defineTool({
      name: 'wire',
      input,
      execute: nap,
      approvers: { count: 2, groups: ['finance'], escalate: { after: 500, groups: ['cfo'] } },
    }),
    reserve,
    defineTool({
      name: 'unsure',
      once: true,
      execute: () => Promise.reject(new OutcomeUnknown('No answer')),
    }),
  ],
});

const tidyAgent = defineAgent({
  name: 'tidy',
  model: functionModel((_, { step }) => ({ calls: [call(step === 1 ? 'reserve' : 'pay')] })),
  tools: [reserve, defineTool({ name: 'pay', input, execute: nap, approval: true })],
  compensateOn: 'cancelled',
});

export const scenarioFlow = defineFlow({
  name: 'scenarioFlow',
  workflow: new URL('./scenario-flow.ts', import.meta.url),
  agents: { scenario: scenarioAgent, tidy: tidyAgent },
  steps: { broken: defineTool({ name: 'broken', policy, execute: fail }) },
});

/** Follows a run, and gives each of its waits to the next of `answers`. Returns when those are used up. */
async function answering(
  run: Run<unknown>,
  ...answers: ((waitId: string) => Promise<unknown>)[]
): Promise<void> {
  for await (const event of run.events()) {
    if (event.type === 'wait-opened') await answers.shift()?.(event.wait.id);
    if (answers.length === 0) return;
  }
}

const SCENARIOS: Record<string, (run: Run<unknown>, client: Client) => Promise<void>> = {
  async quorum(run) {
    for await (const event of run.events()) {
      if (event.type === 'wait-opened') await run.approve(event.wait.id, { by: 'ann', groups: ['finance'] });
      if (event.type === 'wait-escalated') await run.approve(event.waitId, { by: 'dee', groups: ['cfo'] });
    }
  },
  async undone(run) {
    await run.result().catch(() => undefined);
    const [wait] = (await run.compensate()).waits;
    await run.answer(wait?.id ?? '', { action: 'result', result: 'By hand.' });
  },
  capped: (run, { budgets }) =>
    answering(run, () => budgets.set('capped', { totalTokens: 1e6, per: 'month' })),
  approvals: (run) =>
    answering(
      run,
      (id) =>
        run.approve(id, { args: { ms: 'x' } }).then(() => run.approve(id, { args: { ms: 1 }, by: 'ops' })),
      (id) => run.deny(id, { note: 'No.' }),
      (id) => run.approve(id),
    ),
  outcome: (run) =>
    answering(
      run,
      (id) => run.answer(id, { action: 'retry' }),
      (id) => run.answer(id, { action: 'result', result: 1 }),
    ),
  deferred: (run) =>
    answering(
      run,
      (id) => run.approve(id),
      (id) => run.answer(id, 'Done.'),
      (id) => run.answer(id, 7),
    ),
  cancelled: (run) => answering(run, () => run.cancel()),
  team: (run) =>
    answering(
      run,
      (id) => run.approve(id),
      (id) => run.deny(id),
    ),
  expiring: (run) =>
    answering(
      run,
      async () => undefined,
      (id) => run.answer(id, 'Because.'),
    ),
  budget: (run) => answering(run, (id) => run.approve(id)),
  aborted: (run) => answering(run, (id) => run.abort(id)),
  retried: (run) =>
    run.result().then(
      () => undefined,
      () => run.retry({ limits: { requests: 2 } }),
    ),
  async chat(run) {
    await run.post('Two.');
    await answering(run, () => run.interrupt());
    await run.post('Three.');
    await answering(
      run,
      async () => undefined,
      (id) => run.post({ prompt: 'Steer.', mode: 'steer' }).then(() => run.approve(id)),
    );
    await run.finish();
  },
  member: (run) => answering(run, (id) => run.approve(id, { always: true })),
  waiting: (run) => answering(run, () => sleep(500)),
};

const LIMITS: Record<string, Limits> = {
  limited: { requests: 1 },
  retried: { requests: 1 },
  budget: { requests: 1, onExceeded: 'wait' },
  late: { elapsed: 1000 },
  tools: { elapsed: 60_000 },
};

/** Plays each scenario as the run of that name, and returns the names. `waiting` is left waiting. */
export async function playScenarios(client: Client): Promise<string[]> {
  const names = [...Object.keys(SCRIPTS), 'refused'];
  await client.budgets.set('capped', { totalTokens: 0, per: 'month', onExceeded: 'wait' });
  for (const name of names) {
    const limits = LIMITS[name] ?? {};
    const run = await client.start(name === 'refused' ? 'nobody' : 'scenario', {
      id: name,
      prompt: 'Go.',
      context: name,
      limits,
      ...(name === 'capped' && { metadata: { tenant: name } }),
      ...(name === 'chat' && { conversation: true }),
    });
    await SCENARIOS[name]?.(run, client);
    if (name !== 'waiting') await run.result().catch(() => undefined);
  }
  const flow = await client.start(scenarioFlow, { id: 'flow' });
  await answering(flow, (id) => flow.answer(id, 'Because.'));
  await flow.result();
  const tidy = await client.start(tidyAgent, { id: 'tidy', prompt: 'Go.' });
  await answering(tidy, () => tidy.cancel());
  await tidy.result().catch(() => undefined);
  const children = await client.runs({ parent: 'team' });
  return [...names, flow.id, tidy.id, ...children.map(({ id }) => id)];
}
