/** What the workers serve. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  agentTool,
  type CompensationContext,
  defineAgent,
  defineFlow,
  defineModel,
  defineTool,
  StopRun,
  type ToolContext,
} from 'perdure';
import { functionModel } from 'perdure/testing';
import { z } from 'zod';
import { Ledger, only } from './ledger.js';
import { ESCALATION_MS } from './people.js';
import {
  BAD_EXIT_CODE,
  BAD_TOOLS,
  MAX_TOKENS,
  PRICE,
  promptOf,
  receipt,
  undoFailsAtFirst,
} from './workload.js';

const ledger = new Ledger(process.env.CHAOS_LEDGER ?? '');
const worker = process.env.CHAOS_WORKER ?? '';
const input = z.object({
  label: z.string(),
  ms: z.number(),
  after: z.string().optional(),
  payee: z.string().optional(),
});
type Input = z.infer<typeof input>;

/** It ignores `ctx.signal`, as a request that is already on its way to a bank would. */
const act = (tool: string) => async (args: Input, ctx: ToolContext) => {
  const { label, ms } = args;
  const call = { tool, label, args, worker, key: ctx.idempotencyKey };
  ledger.add({ type: 'tool-started', ...call });
  await sleep(ms / 2);
  ledger.add({ type: 'tool-effect', ...call });
  await sleep(ms / 2);
  return receipt(label, true);
};

/** It never returns, so Perdure cannot know whether it has had its effect. */
const hang =
  (tool: 'stall' | 'linger') =>
  async (args: Input, ctx: ToolContext): Promise<string> => {
    const call = { tool, label: args.label, args, worker, key: ctx.idempotencyKey };
    ledger.add({ type: 'tool-started', ...call });
    if (tool === 'linger') ledger.add({ type: 'tool-effect', ...call });
    if (!ctx.signal.aborted) await once(ctx.signal, 'abort');
    ledger.add({ type: 'tool-failed', ...call });
    throw ctx.signal.reason;
  };

const undo = (tool: string) => async (args: Input, result: string, ctx: CompensationContext) => {
  const { label, ms } = args;
  const call = {
    tool,
    label,
    args,
    worker,
    key: ctx.idempotencyKey,
    undoes: ctx.undoes.idempotencyKey,
    result,
  };
  ledger.add({ type: 'undo-started', ...call });
  if (undoFailsAtFirst(args) && !only(ledger.read(), 'undo-failed').some((entry) => entry.label === label)) {
    ledger.add({ type: 'undo-failed', ...call });
    throw new Error('The bank is down.');
  }
  await sleep(ms / 4);
  ledger.add({ type: 'undo-effect', ...call });
  await sleep(ms / 4);
};

const undoable = (name: string) => ({ name, input, execute: act(name), compensate: undo(name) });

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

const approvers = { count: 2, groups: ['finance'], excludeRequester: true };
const escalate = { after: ESCALATION_MS, groups: ['board'] };

const steps = {
  lookup: defineTool({ name: 'lookup', input, execute: act('lookup') }),
  note: defineTool({ ...undoable('note'), local: true }),
  charge: defineTool({ ...undoable('charge'), once: true }),
  refund: defineTool({ ...undoable('refund'), approval }),
  transfer: defineTool({ ...undoable('transfer'), approvers }),
  wire: defineTool({ ...undoable('wire'), approvers: { ...approvers, escalate } }),
  stall: defineTool({ ...undoable('stall'), execute: hang('stall'), once: true }),
  linger: defineTool({ ...undoable('linger'), execute: hang('linger'), once: true }),
  audit: defineTool({ name: 'audit', input, execute: audit }),
};
const tools = [
  ...Object.values(steps),
  agentTool('helper', { input, start: ({ label }) => ({ prompt: promptOf(label, 1) }) }),
];

// With enough attempts, no run has a right to fail. The timeouts are the defaults.
const policy = { attempts: 50, initialDelay: 200, maxDelay: '2s' } as const;
const shared = {
  model: defineModel('openai:gpt-5', { price: PRICE }),
  settings: { maxTokens: MAX_TOKENS },
  tools,
  policies: { model: policy, tool: policy },
  limits: { requests: 1000 },
};

// The clerk's model has the default policy, so it waits out an outage. The helper's retries through it.
export const clerk = defineAgent({ name: 'clerk', ...shared, policies: { tool: policy } });
export const helper = defineAgent({ name: 'helper', ...shared });

const compensateOn = ['failed', 'cancelled'] as const;
export const tidyClerk = defineAgent({ name: 'tidyClerk', ...shared, compensateOn });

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
  tool: z.enum([
    'lookup',
    'note',
    'charge',
    'refund',
    'transfer',
    'wire',
    'stall',
    'linger',
    'audit',
    'helper',
  ]),
  prompt: z.string(),
});

const flow = {
  workflow: new URL('./flow.ts', import.meta.url),
  input: z.object({ steps: z.array(z.array(call)) }),
  output: z.string(),
  agents: { helper },
  steps,
  policies: shared.policies,
};

export const office = defineFlow({ name: 'office', ...flow });
export const tidyOffice = defineFlow({ name: 'tidyOffice', ...flow, compensateOn });
