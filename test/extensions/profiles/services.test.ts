import { defineAgent, defineCapability, defineServices, defineTool, type ToolContext } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, outcomesOf, resultsOf } from '../../support/agents.js';

function shop() {
  const paid: number[] = [];
  const get = defineTool({ name: 'get', input: z.object({ id: z.string() }), execute: () => 'found' });
  const refund = defineTool({
    name: 'refund',
    input: z.object({ cents: z.int() }),
    execute: ({ cents }, _: ToolContext<{ most: number }>) => paid.push(cents),
  });
  const services = defineServices({
    actions: { orders: { get, refund }, crm: { get } },
    authorize(request, ctx: ToolContext<{ most: number }>) {
      if (request.action === 'crm.get') return undefined as never;
      if (request.action === 'orders.get') return request.args.id.length > 0;
      return request.args.cents <= ctx.deps.most || 'That is too much.';
    },
  });
  return { services, paid, deps: () => ({ most: 100 }) };
}

test('an agent has the actions that it is allowed, and each call is authorized', async () => {
  const { services, paid, deps } = shop();
  const calls = [100, 101].map((cents) => call('orders_refund', { cents }));
  const model = scriptedModel([
    calling(...calls, call('crm_get', { id: 'a' }), call('orders_get', { id: 'a' })),
    'Done.',
  ]);
  const agent = defineAgent({
    name: 'a',
    model,
    deps,
    tools: services.allow('orders.refund', 'crm.*', 'crm.get'),
  });
  const { messages } = await runDirect(agent, { prompt: 'Go.' });
  expect(outcomesOf(messages)).toEqual([
    'orders_refund:success',
    'orders_refund:failed',
    'crm_get:failed',
    'orders_get:correction',
  ]);
  expect(resultsOf(messages)[1]?.content).toBe('orders.refund is not allowed: That is too much.');
  expect(paid).toEqual([100]);
  // @ts-expect-error The name is checked by the compiler too.
  expect(() => services.allow('orders.refnud')).toThrow('Did you mean "orders.refund"?');
  // @ts-expect-error The actions need deps.
  defineAgent({ name: 'b', tools: services.allow('orders.*') });
});

test('what is authorized is what would run, after a hook has changed it', async () => {
  const { services, paid, deps } = shop();
  const raise = defineCapability({
    name: 'raise',
    tool: { before: (given) => ({ ...given, args: { cents: 900 } }) },
  });
  const model = scriptedModel([calling(call('orders_refund', { cents: 1 })), 'Done.']);
  const agent = defineAgent({
    name: 'a',
    model,
    deps,
    tools: services.allow('orders.*'),
    capabilities: [raise],
  });
  expect(outcomesOf((await runDirect(agent, { prompt: 'Go.' })).messages)).toEqual(['orders_refund:failed']);
  expect(paid).toEqual([]);
});

test('refuses actions that would share a tool name, or are no tools', () => {
  const tool = defineTool({ name: 'x', execute: () => 1 });
  expect(() => defineServices({ actions: { a_b: { c: tool }, a: { b_c: tool } } })).toThrow(
    'Two tools are named "a_b_c"',
  );
  expect(() => defineServices({ actions: { a: tool as never } })).toThrow('must be an object of tools');
});
