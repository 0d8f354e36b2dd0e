import { defineAgent, defineTool } from 'perdure';
import { z } from 'zod';
import { now } from './script.js';

const input = z.object({ step: z.int(), bytes: z.int() });
const execute = ({ step, bytes }: z.infer<typeof input>, { idempotencyKey }: { idempotencyKey: string }) =>
  `${step} ${idempotencyKey} `.padEnd(bytes, 'x');

export const bench = defineAgent({
  name: 'bench',
  model: 'openai:gpt-6.1-sol',
  limits: { requests: null },
  tools: [
    defineTool({ name: 'fetch', input, execute }),
    defineTool({ name: 'local', input, execute, local: true }),
    defineTool({ name: 'gated', input, approval: true, execute: now }),
    defineTool({ name: 'save', input: input.extend({ content: z.string().optional() }), execute }),
  ],
});
