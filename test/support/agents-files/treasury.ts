/** An agent whose calls need several approvers, or can be undone. */
import { defineAgent, defineTool, OutcomeUnknown, StopRun } from 'perdure';
import { functionModel } from 'perdure/testing';
import { z } from 'zod';

const input = z.object({ usd: z.int() });
const execute = ({ usd }: z.infer<typeof input>) => `sent ${usd}`;
const TWO_FROM_FINANCE = { count: 2, groups: ['finance'] };
const unknown = () => Promise.reject(new OutcomeUnknown('The bank did not answer.'));

const tools = [
  defineTool({
    name: 'pay',
    input,
    execute,
    approvers: { ...TWO_FROM_FINANCE, excludeRequester: true, edits: false },
    summary: ({ usd }) => `Pay $${usd} to Acme\x1b[2J`,
  }),
  defineTool({ name: 'wire', input, execute, approvers: TWO_FROM_FINANCE }),
  defineTool({
    name: 'rush',
    input,
    execute,
    approvers: { groups: ['finance'], escalate: { after: '1ms', groups: ['cfo'] } },
  }),
  defineTool({
    name: 'poll',
    input,
    execute: (_, ctx) => ctx.ask('Which bank?', { approvers: TWO_FROM_FINANCE }),
  }),
  defineTool({ name: 'book', input, execute, compensate: () => 'unbooked' }),
  defineTool({ name: 'jam', input, execute, compensate: unknown }),
  defineTool({ name: 'lose', input, once: true, execute: unknown, compensate: () => 'returned' }),
  defineTool({ name: 'stop', input, execute: () => Promise.reject(new StopRun('The account is frozen.')) }),
];

/** Calls the tools that the last message names, one in each step, and then reports their results. */
const model = functionModel(({ messages }) => {
  const turn = messages.slice(messages.findLastIndex(({ role }) => role === 'user'));
  const [said] = turn[0]?.role === 'user' ? turn[0].parts : [];
  const results = turn.flatMap((message) => (message.role === 'tool' ? [message.content] : []));
  const name = (said?.type === 'text' ? said.text : '').split(' ')[results.length];
  const usage = { inputTokens: 10, outputTokens: 10, costUsd: 0.01 };
  return name ? { calls: [{ name, args: { usd: 500 } }], usage } : { text: results.join('; '), usage };
});

export const treasurer = defineAgent({ name: 'treasurer', model, tools });
export const careful = defineAgent({ name: 'careful', model, tools, compensateOn: ['failed', 'cancelled'] });
export const auditor = defineAgent({ name: 'auditor', model, internal: true });
