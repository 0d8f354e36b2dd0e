/** The project that `perdure init` writes. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { RECOMMENDED_MODELS } from '../../../agent/types/recommended-models.js';
import { profileJsonSchema } from '../../../extensions/profiles/profile-schema.js';

const PROFILE = `# yaml-language-server: $schema=../profile.schema.json
name: support
description: Answers customers, and refunds their orders.
model: default
instructions: You are a shop's support agent. Be brief.
services: [orders.get, orders.refund]
skills: [./skills]
approvals:
  - tool: orders.refund
    when:
      cents: { exclusiveMinimum: 5000 }
output:
  type: object
  properties:
    reply: { type: string }
    refunded: { type: boolean }
  required: [reply, refunded]
limits:
  requests: 10
`;

const SKILL = `---
name: refunds
description: How to handle a request for a refund.
---

1. Look the order up. Never refund more than was paid.
2. Refund in full if the goods came broken or did not come.
3. Tell the customer the amount, and that it takes up to five days.
`;

const RAILS = `// What profiles may use. The platform team keeps this file, and other teams write those in agents/.
import { defineRails, defineServices, defineTool } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { z } from 'zod';

const get = defineTool({
  name: 'get',
  description: 'Look up an order.',
  input: z.object({ orderId: z.string() }),
  execute: ({ orderId }) => ({ orderId, item: 'Teapot', paidCents: 8000 }),
});

const refund = defineTool({
  name: 'refund',
  description: 'Refund an order.',
  input: z.object({ orderId: z.string(), cents: z.int().positive() }),
  once: true,
  execute: ({ orderId, cents }, ctx) => ({ orderId, cents, reference: ctx.idempotencyKey }),
});

// Stands in for a model, so that the project runs with no key. It gives these replies whatever it is asked.
const script = scriptedModel([
  { calls: [{ name: 'load_skill', args: { name: 'refunds' } }] },
  { calls: [{ name: 'orders_get', args: { orderId: 'A-1042' } }] },
  { calls: [{ name: 'orders_refund', args: { orderId: 'A-1042', cents: 8000 } }] },
  ({ messages }) => {
    const last = messages.at(-1);
    const refunded = last?.role === 'tool' && last.outcome === 'success';
    return { output: { reply: refunded ? 'Your $80 is on its way.' : 'We cannot refund this order.', refunded } };
  },
]);

export default defineRails({
  models: { default: process.env.PERDURE_MODEL || script },
  services: defineServices({
    actions: { orders: { get, refund } },
    authorize: (call) => call.action !== 'orders.refund' || call.args.cents <= 50_000 || 'The most is $500.',
  }),
  limits: { requests: 25 },
});
`;

const DATASET = `agent: support
evaluators: [contains]
cases:
  - name: a broken order is refunded
    prompt: Order A-1042 came broken.
    waits: [{ tool: orders.refund, approve: true }]
    expected: { refunded: true }
    evaluators:
      - toolCalls: { include: [orders.get, orders.refund], ordered: true }
  - name: a denial is respected
    prompt: Order A-1042 came broken.
    waits: [{ tool: orders.refund, approve: false }]
    expected: { refunded: false }
`;

const ENV = `# Copy this to .env to use a real model.
PERDURE_MODEL=${RECOMMENDED_MODELS.openai}
OPENAI_API_KEY=
`;

const toJson = (value: unknown) => `${JSON.stringify(value, null, 2)}\n`;

export function starterFiles(): Record<string, string> {
  const agents = '--agents agents --rails rails.ts';
  const { dependencies } = createRequire(import.meta.url)('../../../../package.json');
  return {
    'agents/support.yaml': PROFILE,
    'agents/skills/refunds/SKILL.md': SKILL,
    'rails.ts': RAILS,
    'evals/support.yaml': DATASET,
    'profile.schema.json': toJson(profileJsonSchema()),
    'package.json': toJson({
      private: true,
      type: 'module',
      scripts: {
        start: `perdure run support "Order A-1042 came broken." ${agents}`,
        dev: 'perdure dev agents --rails rails.ts',
        test: `perdure eval evals/support.yaml ${agents}`,
      },
      // The project depends on the copy of Perdure that is running, because no registry has the package.
      dependencies: {
        perdure: `file:${fileURLToPath(new URL('../../../..', import.meta.url))}`,
        zod: dependencies.zod,
      },
    }),
    '.env.example': ENV,
    '.gitignore': 'node_modules/\n.perdure/\n.env\n',
  };
}
