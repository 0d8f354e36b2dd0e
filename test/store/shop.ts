/** Agents that put a word wherever content can go. */
import { agentTool, defineAgent, defineTool } from 'perdure';
import type { Run } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { call, calling } from '../support/agents.js';
import { allEvents, QUICK } from '../support/temporal.js';

export const CANARY = 'Zebrafinch';
export const LARGE = `${CANARY} `.repeat(7000);

const keep = defineTool({
  name: 'keep',
  input: { type: 'object' },
  async execute(_, ctx) {
    await ctx.memory({ run: ctx.runId }).set('note', CANARY);
    await ctx.artifacts.save('receipt', { said: CANARY });
    await ctx.state.set('seen', CANARY);
    return LARGE;
  },
});
const pay = defineTool({
  name: 'pay',
  input: { type: 'object' },
  approval: true,
  execute: () => `Paid ${CANARY}`,
});

const clerk = defineAgent({
  name: 'clerk',
  tools: [pay],
  model: scriptedModel([calling(call('pay', { to: CANARY })), `Done for ${CANARY}`]),
});

export const shop = defineAgent({
  name: 'shop',
  instructions: `Serve ${CANARY}.`,
  tools: [keep, agentTool(clerk)],
  model: scriptedModel([
    calling(call('keep', { word: CANARY })),
    calling(call('clerk', { prompt: `Pay ${CANARY}` })),
    `Goodbye, ${CANARY}`,
  ]),
});

export const broken = defineAgent({
  name: 'broken',
  policies: { tool: { ...QUICK, attempts: 2 } },
  tools: [
    defineTool({
      name: 'trip',
      input: { type: 'object' },
      execute() {
        throw new Error(`No account for ${CANARY}`);
      },
    }),
  ],
  model: scriptedModel([calling(call('trip'))]),
});

export const echo = defineAgent({ name: 'echo', model: scriptedModel([LARGE, LARGE]) });

/** All that a client can read of a run. */
export async function portraitOf(run: Run<unknown>) {
  return {
    status: await run.status(),
    messages: await run.messages(),
    events: await allEvents(run),
    waits: await run.waits({ all: true }),
    steps: await run.steps(),
    sent: await run.modelCalls(1),
  };
}
