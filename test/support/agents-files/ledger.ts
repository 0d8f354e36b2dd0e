import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineTool, type ToolContext } from 'perdure';
import { z } from 'zod';

const ledger = process.env.LEDGER ?? '';
const input = z.object({ label: z.string(), hold: z.boolean().optional() });

/** Writes to a ledger that Perdure knows nothing of. With `hold`, it stays until the test releases it. */
async function execute({ label, hold }: z.infer<typeof input>, ctx: ToolContext) {
  appendFileSync(ledger, `${JSON.stringify({ label, key: ctx.idempotencyKey })}\n`);
  while (hold && !existsSync(`${ledger}.released`)) await sleep(20);
  return label;
}

const policy = { heartbeatTimeout: '3s', initialDelay: 50 } as const;

export const clerk = defineAgent({
  name: 'clerk',
  model: 'openai:gpt-5',
  tools: [
    defineTool({ name: 'work', input, execute }),
    defineTool({ name: 'last_chance', input, execute, once: true, policy: { attempts: 1 } }),
    defineTool({ name: 'pay', input, execute, approval: true }),
  ],
  policies: { model: policy, tool: policy },
});

export const thinker = defineAgent({
  name: 'thinker',
  model: 'anthropic:claude-sonnet-4-5',
  settings: { thinking: 'low' },
  tools: [defineTool({ name: 'work', input, execute })],
  policies: { model: policy, tool: policy },
});
