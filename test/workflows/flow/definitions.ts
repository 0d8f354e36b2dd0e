import { ApplicationFailure } from '@temporalio/common';
import { agentTool, defineAgent, defineFlow, defineTool, ToolFailed } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { z } from 'zod';
import { saidIn, untilAborted } from '../../support/agents.js';

/** What the flows have done, and what is to go wrong. */
export const world = {
  done: [] as string[],
  down: new Set<string>(),
  before: {} as Record<string, () => Promise<unknown>>,
};

const workflow = new URL('./workflows.ts', import.meta.url);

const writer = defineAgent({
  name: 'writer',
  output: z.object({ text: z.string() }),
  model: functionModel(({ messages }) => {
    const [prompt = ''] = saidIn(messages);
    world.done.push(`write ${prompt}`);
    return { output: { text: prompt.toUpperCase() } };
  }),
});

const act = defineTool({
  name: 'act',
  input: z.object({ what: z.string() }),
  approval: ({ what }) => what.startsWith('pay'),
  once: false,
  policy: { attempts: 1 },
  async execute({ what }) {
    await world.before[what]?.();
    if (world.down.has(what)) throw new Error(`${what} is down.`);
    if (what === 'declined') throw new ToolFailed('The card has expired.');
    world.done.push(what);
    return { did: what.startsWith('large') ? 'x'.repeat(Number(what.slice(5))) : what, at: new Date(0) };
  },
});

export const activities = { stamp: async (text: string) => world.done.push(`stamp ${text}`) };

export const publishing = defineFlow({
  name: 'publish',
  workflow,
  input: z.object({ topics: z.array(z.string()), rounds: z.int().default(2) }),
  output: z.object({ posted: z.array(z.string()), requests: z.int() }),
  agents: { writer },
  steps: { act },
  answers: { review: z.object({ ok: z.boolean() }) },
  model: scriptedModel(['A title']),
  activities,
});

/** Takes each list of its input in sequence, and the lists side by side. */
export const acting = defineFlow({
  name: 'actions',
  workflow,
  input: z.array(z.array(z.string())),
  steps: { act },
});

export const remembering = defineFlow({ name: 'remember', workflow });

export const manager = defineAgent({
  name: 'manager',
  model: scriptedModel([{ calls: [{ name: 'actions', args: {} }] }, 'Done.']),
  tools: [agentTool(acting, { input: z.object({}), start: () => ({ context: [['pay rent']] }) })],
});

export const graphing = defineFlow({
  name: 'graphed',
  workflow,
  input: z.object({ topics: z.array(z.string()) }),
  output: z.string(),
  agents: { writer },
  steps: { act },
});

export const editor = defineAgent({
  name: 'editor',
  model: scriptedModel([{ calls: [{ name: 'graphed', args: { topics: ['a'] } }] }, 'Done.']),
  tools: [agentTool(graphing)],
});

/** Ways in which a flow meets failures, by name. */
export const coping = defineFlow({
  name: 'cope',
  workflow,
  input: z.string(),
  steps: { act, once: { ...act, runtime: { ...act.runtime, once: true } } },
  agents: {
    actor: defineAgent({
      name: 'actor',
      tools: [act],
      model: scriptedModel([{ calls: [{ name: 'act', args: { what: 'primary' } }] }, 'Done.']),
    }),
  },
  model: functionModel((_, { signal }) => {
    world.done.push('asked');
    return untilAborted(signal);
  }),
  activities: {
    ...activities,
    decline: () =>
      Promise.reject(ApplicationFailure.nonRetryable('The card was declined.', 'Declined', { code: 'card' })),
  },
});
