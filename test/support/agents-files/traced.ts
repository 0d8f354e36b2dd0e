import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { trace } from '@opentelemetry/api';
import { agentTool, defineAgent, defineTool } from 'perdure';
import { z } from 'zod';

const model = 'openai:gpt-5';
const input = z.object({ note: z.string().optional() });
const policy = { attempts: 2, initialDelay: 10 };

const tools = [
  defineTool({
    name: 'look_up',
    input,
    execute({ note }) {
      trace.getTracer('shop').startSpan('SELECT orders').end();
      return `found ${note}`;
    },
  }),
  defineTool({ name: 'pay', input, approval: true, execute: ({ note }) => `paid ${note}` }),
  defineTool({
    name: 'broken',
    input,
    execute({ note }) {
      throw new Error(`No such ${note}\n    at private-street`);
    },
  }),
  defineTool({
    name: 'consult',
    execute: async (_, ctx) => (await ctx.requestModel({ prompt: 'Aside.' })).text,
  }),
  defineTool({
    name: 'hold',
    async execute() {
      writeFileSync('holding', '');
      while (!existsSync('released')) await sleep(20);
      return 'released';
    },
  }),
];

const policies = { model: policy, tool: policy };
const researcher = defineAgent({ name: 'researcher', model, instructions: 'Research.', tools, policies });
export const clerk = defineAgent({
  name: 'clerk',
  model,
  tools: [...tools, agentTool(researcher)],
  policies,
});
