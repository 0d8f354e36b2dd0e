import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import {
  type Memory,
  type MemoryConflict,
  type MemoryScope,
  type MemoryWritten,
  NOTICES_PREFIX,
} from '../../agent/types/memory.js';
import { badRequest, forbidden, notFound } from '../http-error.js';
import { pageQuery, pageSchema, toPage } from '../pages.js';
import { memorySchema } from '../response-schemas.js';
import { ok, type RouteContext, route, wholeNumberParam } from '../route.js';

const version = wholeNumberParam(0, 2 ** 31 - 1).optional();
const condition = z.strictObject({
  ifVersion: version.describe("Write only if this is the key's version or, given 0, if it has no value."),
});
const IDEMPOTENCY_HEADER = {
  'Idempotency-Key': "One caller's writes to one key that share this make one version.",
};
const WRITE_RESPONSES = {
  ...ok('The version that was made.', memorySchema.extend({ ok: z.literal(true), repeated: z.boolean() })),
  409: {
    description: '`ifVersion` did not hold, and nothing was written.',
    schema: z.object({ ok: z.literal(false), current: memorySchema.optional() }),
  },
};

function openMemory(
  { access, params: { scope, owner, key } }: RouteContext<'scope' | 'owner'> & { params: { key?: string } },
  operation: 'view' | 'write',
): Promise<Memory> {
  if (!['namespace', 'agent', 'run'].includes(scope))
    throw badRequest(`A memory's scope is namespace, agent or run, and not ${JSON.stringify(scope)}.`);
  // These records say which chat messages a notifier updates, and the notifier may serve every tenant.
  if (operation === 'write' && key?.startsWith(NOTICES_PREFIX))
    throw forbidden(`Only the notifiers may write keys that start with "${NOTICES_PREFIX}".`);
  return access.memory({ [scope]: owner } as MemoryScope, operation);
}

function optionsOf({ request, query, access: { caller } }: RouteContext<string, { ifVersion?: number }>) {
  const key = request.headers.get('idempotency-key');
  return { ...query, idempotencyKey: key ? JSON.stringify([caller.tenant, caller.name, key]) : undefined };
}

const writeResponse = (result: MemoryWritten | MemoryConflict) =>
  Response.json(result, { status: result.ok ? 200 : 409 });

export const MEMORY_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/memory/{scope}/{owner}',
    id: 'listMemory',
    summary: 'List the keys of a namespace, an agent or a run, with their values',
    role: 'view',
    query: z.strictObject({ prefix: z.string().optional(), ...pageQuery }),
    responses: ok('A page of entries.', pageSchema(memorySchema)),
    handle: async (ctx) =>
      toPage(await (await openMemory(ctx, 'view')).list(ctx.query), ctx.query.limit, ({ key }) => key),
  }),
  route({
    method: 'GET',
    path: '/v1/memory/{scope}/{owner}/{key}',
    id: 'getMemory',
    summary: "Show a key's value",
    role: 'view',
    responses: ok('The entry.', memorySchema),
    async handle(ctx) {
      const { key } = ctx.params;
      return (
        (await (await openMemory(ctx, 'view')).get(key)) ??
        Promise.reject(notFound(`The key "${key}" has no value.`))
      );
    },
  }),
  route({
    method: 'PUT',
    path: '/v1/memory/{scope}/{owner}/{key}',
    id: 'setMemory',
    summary: 'Give a key a value',
    role: 'run',
    headers: IDEMPOTENCY_HEADER,
    query: condition,
    body: z.strictObject({ value: jsonSchema }),
    responses: WRITE_RESPONSES,
    handle: async (ctx) =>
      writeResponse(
        await (await openMemory(ctx, 'write')).set(ctx.params.key, ctx.body.value, optionsOf(ctx)),
      ),
  }),
  route({
    method: 'DELETE',
    path: '/v1/memory/{scope}/{owner}/{key}',
    id: 'deleteMemory',
    summary: "Delete a key's value. Its history stays",
    role: 'run',
    headers: IDEMPOTENCY_HEADER,
    query: condition,
    responses: WRITE_RESPONSES,
    handle: async (ctx) =>
      writeResponse(await (await openMemory(ctx, 'write')).delete(ctx.params.key, optionsOf(ctx))),
  }),
  route({
    method: 'GET',
    path: '/v1/memory/{scope}/{owner}/{key}/history',
    id: 'listMemoryHistory',
    summary: "List a key's versions, newest first",
    role: 'view',
    query: z.strictObject({ limit: pageQuery.limit, after: version }),
    responses: ok('A page of versions.', pageSchema(memorySchema)),
    async handle(ctx) {
      const versions = await (await openMemory(ctx, 'view')).history(ctx.params.key, ctx.query);
      return toPage(versions, ctx.query.limit, (entry) => entry.version);
    },
  }),
];
