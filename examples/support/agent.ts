import { fileURLToPath } from 'node:url';
import { defineAgent, defineTool, mcpServer, type ToolContext, ToolFailed } from 'perdure';
import { z } from 'zod';
import { record } from './ledger.js';
import { model } from './model.js';

const ORDERS = [{ id: 'A-1042', customerId: 'c-7', item: 'Teapot', cents: 8000, deliveredDaysAgo: 3 }];

interface Deps {
  orders: typeof ORDERS;
}

function findOrder({ orders }: Deps, orderId: string) {
  const order = orders.find(({ id }) => id === orderId);
  if (!order) throw new ToolFailed(`This customer has no order ${orderId}.`);
  return order;
}

const lookUpOrder = defineTool({
  name: 'look_up_order',
  description: "Look up one of the customer's orders.",
  input: z.object({ orderId: z.string() }),
  execute({ orderId }, ctx: ToolContext<Deps>) {
    record('look_up_order', ctx.idempotencyKey);
    return findOrder(ctx.deps, orderId);
  },
});

const refund = defineTool({
  name: 'refund',
  description: 'Refund an order. A person is asked for approval when you call this.',
  input: z.object({ orderId: z.string(), cents: z.int().positive() }),
  approval: true,
  sequential: true,
  execute({ orderId, cents }, ctx: ToolContext<Deps>) {
    record('refund', ctx.idempotencyKey);
    if (cents > findOrder(ctx.deps, orderId).cents) throw new ToolFailed('That is more than was paid.');
    // A real tool calls its payment service here, and passes it the idempotency key.
    return { orderId, refundedCents: cents };
  },
});

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

const policies = mcpServer({
  // Without the ledger, this is: command: 'mcp-server-filesystem', args: [here('policies')]
  command: 'jiti',
  args: [here('policy-server.ts'), here('policies')],
  env: { SUPPORT_LEDGER: process.env.SUPPORT_LEDGER },
  prefix: 'policies',
  // The server can also write, which the agent must not do without approval.
  approval: ({ tool }) => !/^(read|list|search|get|directory)_/.test(tool),
  once: false,
});

export const support = defineAgent({
  name: 'support',
  model,
  context: z.object({ customerId: z.string() }),
  deps: ({ customerId }) => ({ orders: ORDERS.filter((order) => order.customerId === customerId) }),
  instructions:
    "You are a shop's support agent. Look up the order, read the policy in refunds.md, " +
    'and call refund if the policy allows it. Then reply to the customer.',
  tools: [lookUpOrder, policies, refund],
  output: z.object({ reply: z.string(), refundedCents: z.int() }),
  corrections: { tools: 3 },
  limits: { requests: 15 },
});
