import assert from 'node:assert/strict';
import { defineAgent, defineTool } from 'perdure';
import { compareReports, contains, defineEval, evaluate, judge, maxCost, toolCalls } from 'perdure/evals';
import { functionModel, override, scriptedModel } from 'perdure/testing';
import { z } from 'zod';

const input = z.object({ cents: z.int() });
const refund = defineTool({
  name: 'refund',
  input,
  approval: true,
  execute: () => assert.fail('Real money.'),
});
const support = defineAgent({
  name: 'support',
  model: process.env.PERDURE_MODEL || 'openai:gpt-6.1-sol',
  context: z.object({ paidCents: z.int() }),
  tools: [refund],
  output: z.object({ reply: z.string(), cents: z.int() }),
});

/** Tools really run in an evaluation, so the refund is replaced. A scripted model avoids the need for an API key. */
function refunding(cents: number) {
  const agent = override(support, {
    tools: [defineTool({ name: 'refund', input, approval: true, execute: () => 'Refunded.' })],
    model: scriptedModel([
      { calls: [{ name: 'refund', args: { cents } }] },
      { output: { reply: 'Sorry about that.', cents } },
    ]),
  });
  return defineEval({
    agent,
    cases: [
      { name: 'small order', prompt: 'It arrived broken.', context: { paidCents: 500 } },
      { name: 'large order', prompt: 'It arrived broken.', context: { paidCents: 9000 } },
    ],
    waits: [{ tool: 'refund', approve: true }],
    evaluators: [
      toolCalls({ include: ['refund'], only: true }),
      contains('sorry', { ignoreCase: true }),
      maxCost(0.05),
      judge({
        rubric: 'It is polite.',
        model: functionModel(() => '{"reason":"It apologises.","pass":true}'),
      }),
      { name: 'no more than was paid', evaluate: ({ output, context }) => output.cents <= context.paidCents },
    ],
  });
}

const before = await evaluate(refunding(500));
const after = await evaluate(refunding(800), { repeats: 2 });
console.table(after.cases, ['name', 'passRate', 'costUsd', 'durationMs']);

assert.equal(before.passed, true);
assert.deepEqual(compareReports(after, before).regressions, [{ name: 'small order', before: 1, after: 0 }]);
