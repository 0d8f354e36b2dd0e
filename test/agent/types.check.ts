// Nothing here runs. `tsc -p test` checks it, and fails when an expected error goes away.
import {
  defineAgent,
  defineCapability,
  defineOutput,
  defineTool,
  type Json,
  mcpServer,
  type RunContext,
  type ToolContext,
} from 'perdure';
import type { Client } from 'perdure/client';
import { override } from 'perdure/testing';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

interface Db {
  nameOf(id: string): Promise<string>;
}
declare const db: Db;
declare const client: Client;
const model = 'openai:gpt-5';

const refund = defineTool({
  name: 'refund',
  input: z.object({ cents: z.int(), reason: z.string().default('none') }),
  approval: ({ cents }) => cents > 5000,
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ cents: number; reason: string }>(),
});
const needsDb = defineTool({
  name: 'name',
  execute: (_, ctx: ToolContext<{ db: Db }>) => ctx.deps.db.nameOf('c'),
});
const needsTenant = defineTool({
  name: 'tenant',
  execute: (_, ctx: ToolContext<unknown, { tenant: string }>) => ctx.context.tenant,
});

const support = defineAgent({
  name: 'support',
  model,
  context: z.object({ customerId: z.string(), plan: z.string().default('free') }),
  deps: async ({ customerId }) => ({ db, customerId }),
  instructions: async ({ deps, context }) =>
    `${await deps.db.nameOf(deps.customerId)} ${context.plan.length}`,
  tools: [refund, needsDb, mcpServer({ command: 'server' })],
  output: z.object({ refunded: z.boolean(), at: z.string().transform((text) => new Date(text)) }),
  validateOutput(output, { deps }) {
    expectTypeOf(output.at).toEqualTypeOf<Date>();
    expectTypeOf(deps.db).toEqualTypeOf<Db>();
  },
});
const plain = defineAgent({ name: 'plain', model, tools: [refund], validateOutput: (text) => text.trim() });

// @ts-expect-error The agent has no deps.
defineAgent({ name: 'a', model, tools: [needsDb] });
// @ts-expect-error The agent's deps lack `db`.
defineAgent({ name: 'a', model, deps: () => ({ cache: 1 }), tools: [needsDb] });
// @ts-expect-error The agent's context lacks `tenant`.
defineAgent({ name: 'a', model, context: z.object({ id: z.string() }), tools: [needsTenant] });
// @ts-expect-error The tool does not return what its output schema says.
defineTool({ name: 'a', output: z.object({ id: z.int() }), execute: () => ({ id: 'x' }) });
// @ts-expect-error The replacement deps lack `customerId`.
override(support, { deps: { db } });

const run = await client.start<typeof support>('support', { prompt: 'Hi', context: { customerId: 'c' } });
expectTypeOf((await run.result()).output).toEqualTypeOf<{ refunded: boolean; at: string }>();
expectTypeOf((await (await client.start(plain, { prompt: 'Hi' })).result()).output).toEqualTypeOf<string>();
expectTypeOf((await client.run<typeof plain>('id').result()).output).toEqualTypeOf<string>();
expectTypeOf(
  (await (await client.start('any', { prompt: 'Hi', context: { a: 1 } })).result()).output,
).toEqualTypeOf<Json>();

// @ts-expect-error The context is missing.
await client.start<typeof support>('support', { prompt: 'Hi' });
// @ts-expect-error The context has the wrong type.
await client.start(support, { prompt: 'Hi', context: { customerId: 7 } });

const named = defineOutput({
  schema: z.object({ id: z.string() }),
  execute: ({ id }, ctx: RunContext<{ db: Db }>) => ctx.deps.db.nameOf(id).then((name) => ({ name })),
});
const choosy = defineAgent({
  name: 'choosy',
  deps: () => ({ db }),
  model: ({ deps, step }) => (step > 1 ? deps.db.nameOf('model') : ['fast', model]),
  output: [z.object({ n: z.int() }), named, defineOutput({ schema: z.boolean() }), 'text'],
});
const choice = await client.start(choosy, { prompt: 'Hi' });
expectTypeOf((await choice.result()).output).toEqualTypeOf<
  { n: number } | { name: string } | boolean | string
>();
for await (const partial of run.partialOutput())
  expectTypeOf(partial).toEqualTypeOf<{ refunded?: boolean; at?: string }>();
const split = defineAgent({
  name: 'split',
  output: defineOutput({ schema: 'text', execute: (text) => text.split(' ') }),
});
expectTypeOf((await client.run<typeof split>('id').result()).output).toEqualTypeOf<string[]>();
defineAgent({
  name: 'json',
  output: { type: 'object', properties: { n: { type: 'integer' } }, required: ['n'] },
});
defineAgent({
  name: 'a',
  context: z.object({ id: z.string() }),
  deps: ({ id }) => ({ db, id }),
  output: [named, z.int()],
});

// @ts-expect-error The agent has no deps for its output function.
defineAgent({ name: 'a', output: [named, 'text'] });
// @ts-expect-error The agent's deps lack `db`.
defineAgent({ name: 'a', deps: () => ({ cache: 1 }), output: named });

// A list that began with one tool takes any other, whatever their arguments and results.
const growing = [defineTool({ name: 'a', input: z.object({ a: z.string() }), execute: () => 1 })];
growing.push(defineTool({ name: 'b', execute: () => 'text' }));

// Hooks and tools can read the run's usage.
defineTool({
  name: 'spent',
  approval: async (_, ctx) => (await ctx.usage()).requests > 3,
  execute: async (_, ctx) => expectTypeOf((await ctx.usage()).costUsd).toEqualTypeOf<number | null>(),
});
defineCapability({
  name: 'spent',
  onRunEnd: (_, ctx) => ctx.usage(),
  model: { before: (_, ctx) => void ctx.usage() },
});
