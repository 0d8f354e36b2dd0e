import { defineAgent, defineFlow, defineTool, ModelError } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { z } from 'zod';
import { call, calling, resultsOf, saidIn, untilAborted } from '../support/agents.js';

const results = ({ messages }: { messages: Parameters<typeof resultsOf>[0] }) =>
  resultsOf(messages)
    .map(({ outcome, content }) => (outcome === 'success' ? content : outcome))
    .join();

const pay = defineTool({ name: 'pay', input: { type: 'object' }, approval: true, execute: () => 'paid' });
const ask = defineTool({ name: 'ask', execute: (_, ctx) => ctx.ask('Which colour?') });

/** Makes the same payment twice, one after the other. */
const payer = defineAgent({
  name: 'payer',
  tools: [pay],
  model: scriptedModel([calling(call('pay', { cents: 5 })), calling(call('pay', { cents: 5 })), results]),
});

const asker = defineAgent({
  name: 'asker',
  tools: [ask],
  model: scriptedModel([calling(call('ask')), calling(call('ask')), results]),
});

/** Repeats all that it has been told, unless that ends with an order to fail or to hang. */
const parrot = defineAgent({
  name: 'parrot',
  description: 'Repeats things.',
  tools: [defineTool({ name: 'hang', execute: (_, { signal }) => untilAborted(signal) })],
  model: functionModel(({ messages }) => {
    const said = saidIn(messages);
    if (said.at(-1) === 'fail') throw new ModelError('It broke.', { retryable: false });
    return said.at(-1) === 'hang' ? calling(call('hang')) : said.join('|');
  }),
});

export const summing = defineFlow({
  name: 'sum',
  workflow: new URL('./a2a-flow.ts', import.meta.url),
  input: z.object({ terms: z.array(z.number()) }),
  output: z.object({ total: z.number() }),
  answers: { more: z.number() },
});

export const SERVED = [payer, asker, parrot, summing];
