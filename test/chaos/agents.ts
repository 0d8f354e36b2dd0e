/** What the workers serve. */
import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineAgent, defineFlow, defineTool, StopRun, type ToolContext } from 'perdure';
import { functionModel } from 'perdure/testing';
import { z } from 'zod';
import { Ledger, only } from './ledger.js';
import { BAD_EXIT_CODE, BAD_TOOLS, promptOf, receipt } from './workload.js';

const ledger = new Ledger(process.env.CHAOS_LEDGER ?? '');
const worker = process.env.CHAOS_WORKER ?? '';
const input = z.object({ label: z.string(), ms: z.number(), after: z.string().optional() });
type Input = z.infer<typeof input>;

/** It ignores `ctx.signal`, as a request that is already on its way to a bank would. */
const act =
  (tool: string) =>
  async ({ label, ms }: Input, ctx: ToolContext) => {
    const call = { tool, label, worker, key: ctx.idempotencyKey };
    ledger.add({ type: 'tool-started', ...call });
    await sleep(ms / 2);
    ledger.add({ type: 'tool-effect', ...call });
    await sleep(ms / 2);
    return receipt(label, true);
  };

/** A rule runs after its reply is recorded and before that is reported. A slow one lets faults land in between. */
async function approval({ label }: Input) {
  ledger.add({ type: 'rule-asked', label, worker });
  await sleep(300);
  return true;
}

/** It ends its run, until an operator has mended what it complains of. */
async function audit(args: Input, ctx: ToolContext) {
  if (only(ledger.read(), 'mended').some(({ label }) => label === args.label)) return act('audit')(args, ctx);
  await sleep(args.ms);
  throw new StopRun(`There is a discrepancy at ${args.label}!`);
}

const steps = {
  lookup: defineTool({ name: 'lookup', input, execute: act('lookup') }),
  note: defineTool({ name: 'note', input, execute: act('note'), local: true }),
  charge: defineTool({ name: 'charge', input, execute: act('charge'), once: true }),
  refund: defineTool({ name: 'refund', input, execute: act('refund'), approval }),
  audit: defineTool({ name: 'audit', input, execute: audit }),
};
const tools = [
  ...Object.values(steps),
  agentTool('helper', { input, start: ({ label }) => ({ prompt: promptOf(label, 1) }) }),
];

// With enough attempts, no run has a right to fail. The timeouts are the defaults.
const policy = { attempts: 50, initialDelay: 200, maxDelay: '2s' } as const;
const shared = {
  model: 'openai:gpt-5',
  tools,
  policies: { model: policy, tool: policy },
  limits: { requests: 1000 },
};

// The clerk's model has the default policy, so it waits out an outage. The helper's retries through it.
export const clerk = defineAgent({ name: 'clerk', ...shared, policies: { tool: policy } });
export const helper = defineAgent({ name: 'helper', ...shared });

/** Calls the bad tool that its prompt names, under the default policy. */
export const vandal = defineAgent({
  name: 'vandal',
  model: functionModel(({ messages }) => ({
    calls: BAD_TOOLS.filter((name) => JSON.stringify(messages[0]).includes(name)).map((name) => ({ name })),
  })),
  tools: [
    defineTool({
      name: 'leave_rejection',
      execute: () => void Promise.reject(new Error('Nobody awaits this.')),
    }),
    defineTool({ name: 'end_process', execute: () => process.exit(BAD_EXIT_CODE) }),
  ],
});

const call = input.extend({
  tool: z.enum(['lookup', 'note', 'charge', 'refund', 'audit', 'helper']),
  prompt: z.string(),
});

export const office = defineFlow({
  name: 'office',
  workflow: new URL('./flow.ts', import.meta.url),
  input: z.object({ steps: z.array(z.array(call)) }),
  output: z.string(),
  agents: { helper },
  steps,
  policies: shared.policies,
});
