import { defineAgent, defineModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { watchedTool } from '../../support/agents.js';
import { startProvider } from '../../support/provider.js';
import { brokenRules } from './rules.js';
import { serve } from './server.js';

test('a run hops from Anthropic to Google to Bedrock and back, and each gets only its own signatures', async () => {
  const anthropic = await startProvider(() => ({
    reasoning: 'anthropic-thought',
    toolCalls: [{ name: 'look', args: { step: 1 }, id: 'functions.look:0' }],
  }));
  onTestFinished(() => anthropic.close());
  const google = await serve('google', [
    {
      reasoning: 'google-thought',
      signature: 'google-signature',
      calls: [{ name: 'look', args: { step: 2 } }],
    },
    { calls: [{ name: 'look', args: { step: 4 } }] },
  ]);
  const bedrock = await serve('bedrock', [
    {
      reasoning: 'bedrock-thought',
      signature: 'bedrock-signature',
      calls: [{ name: 'look', args: { step: 3 } }],
    },
    { calls: [{ name: 'final_result', args: { found: true } }] },
  ]);
  const first = defineModel('anthropic:claude-sonnet-4-5', anthropic.options);
  const { tool, starts } = watchedTool('look');
  const agent = defineAgent({
    name: 'hopper',
    model: ({ step }) => (step === 1 ? first : step % 2 ? bedrock.model : google.model),
    tools: [tool],
    output: z.object({ found: z.boolean() }),
  });

  const { output, usage } = await runDirect(agent, { prompt: 'Look around.' });
  expect(output).toEqual({ found: true });
  expect(starts).toEqual([1, 2, 3, 4].map((step) => ({ step })));
  expect(usage).toMatchObject({ requests: 5, inputTokens: 50, costUsd: expect.any(Number) });
  expect([...google.requests, ...bedrock.requests].flatMap(brokenRules)).toEqual([]);
  const marks = (raw = '') => raw.match(/(anthropic|google|bedrock)-(thought|signature)/g);
  expect(marks(google.requests[1]?.raw)).toEqual(['google-thought', 'google-signature']);
  expect(marks(bedrock.requests[1]?.raw)).toEqual(['bedrock-thought', 'bedrock-signature']);
});
