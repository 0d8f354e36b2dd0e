import { randomBytes, randomUUID } from 'node:crypto';
import {
  type Capability,
  defineAgent,
  defineCapability,
  defineTool,
  file,
  type Memory,
  StopRun,
  type ToolContext,
} from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { describe, expect, expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import { openStore } from '../../src/store/store.js';
import { calling, failureOf, resultsOf } from '../support/agents.js';
import { allEvents, nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Serves an agent of its own, whose nth step calls the nth of `steps`. */
async function serve(steps: ((ctx: ToolContext) => unknown)[], capabilities: Capability[] = []) {
  const name = randomUUID();
  const tool = defineTool({ name: 'work', policy: QUICK, execute: (_, ctx) => steps[ctx.step - 1]?.(ctx) });
  const model = scriptedModel([...steps.map(() => calling({ name: 'work' })), 'Done.']);
  const { client, start } = await temporal.serve(defineAgent({ name, model, tools: [tool], capabilities }));
  const memory = client.memory({ agent: name });
  async function finish() {
    const run = await start();
    await run.result();
    return run;
  }
  const values = async (key: string) => (await memory.history(key)).map(({ value }) => value).reverse();
  return { name, client, memory, start, finish, values };
}

function failFirst({ attempt }: ToolContext): void {
  if (attempt === 1) throw new Error('Try again.');
}

async function increment(memory: Memory) {
  const next = ((await memory.get<number>('n'))?.value ?? 0) + 1;
  await memory.set('n', next);
  return next;
}

describe('memory, when a tool writes, fails and is retried', () => {
  test('a counter moves once for each call, and each version names its call', async () => {
    const seen: number[] = [];
    const step = async (ctx: ToolContext) => {
      seen.push(await increment(ctx.memory()));
      failFirst(ctx);
    };
    const { name, memory, finish } = await serve([step, step]);
    const run = await finish();
    expect(seen).toEqual([1, 1, 2, 2]);
    const calls = resultsOf(await run.messages());
    expect((await memory.history('n')).map(({ by }) => by)).toEqual(
      [2, 1].map((step) => ({
        runId: run.id,
        agent: name,
        step,
        callId: calls[step - 1]?.callId,
        tool: 'work',
      })),
    );
    expect((await allEvents(run)).filter(({ type }) => type === 'warning')).toEqual([]);
    await finish();
    expect(await memory.get('n')).toMatchObject({ version: 4, value: 4 });
  });

  test('the first value stands with a warning, and a write that the first attempt never reached is made', async () => {
    const results: unknown[] = [];
    const { client, finish } = await serve([
      async (ctx) => {
        results.push(await ctx.memory('run').set('k', `attempt ${ctx.attempt}`));
        failFirst(ctx);
        await ctx.memory({ run: ctx.runId }).delete('k');
      },
    ]);
    const run = await finish();
    expect(results).toMatchObject(
      [false, true].map((repeated) => ({ repeated, version: 1, value: 'attempt 1' })),
    );
    expect(await client.memory({ run: run.id }).history('k')).toMatchObject([
      { deleted: true },
      { version: 1 },
    ]);
    expect((await allEvents(run)).filter(({ type }) => type === 'warning')).toMatchObject([
      { message: expect.stringContaining('"k" was written again') },
    ]);
  });

  test('a compare-and-set loop that took three tries takes one, and leaves later writes alone', async () => {
    const tries: number[] = [];
    const rival = async () => void (await place.memory.set('n', 100));
    const place = await serve([
      async (ctx) => {
        for (let won = false; !won; ) {
          const seen = await ctx.memory().get<number>('n');
          if (tries.push(ctx.attempt) <= 2) await rival();
          won = (await ctx.memory().set('n', (seen?.value ?? 0) + 1, { ifVersion: seen?.version ?? 0 })).ok;
        }
        if (ctx.attempt === 1) await rival();
        failFirst(ctx);
        return (await ctx.memory().get('n'))?.version;
      },
    ]);
    const run = await place.finish();
    expect(tries).toEqual([1, 1, 1, 2]);
    expect(await place.values('n')).toEqual([100, 100, 101, 100]);
    expect(resultsOf(await run.messages())[0]?.content).toBe(4);
  });

  test('a claim that won wins again, one that lost loses again, and a version from a listing will do', async () => {
    const outcomes: boolean[][] = [];
    const { memory, finish, values } = await serve([
      async (ctx) => {
        const memory = ctx.memory();
        const [listed] = await memory.list({ prefix: 'listed' });
        const writes = [
          await memory.set('free', 'mine', { ifVersion: 0 }),
          await memory.set('taken', 'mine', { ifVersion: 0 }),
          await memory.set('taken', 'shared'),
          await memory.set('listed', 'mine', { ifVersion: listed?.version ?? 0 }),
        ];
        outcomes.push(writes.map(({ ok }) => ok));
        failFirst(ctx);
      },
    ]);
    await memory.set('taken', 'theirs');
    await finish();
    expect(outcomes).toEqual(Array(2).fill([true, false, true, true]));
    expect(await Promise.all(['free', 'taken', 'listed'].map(values))).toEqual([
      ['mine'],
      ['theirs', 'shared'],
      ['mine'],
    ]);
  });

  test('writes made at once keep their order, and one with its own key is not counted', async () => {
    const { finish, values } = await serve([
      async (ctx) => {
        await Promise.all([1, 2, 3].map((n) => ctx.memory().set('k', n)));
        if (ctx.attempt === 1) await ctx.memory().set('k', 'failed', { idempotencyKey: ctx.idempotencyKey });
        failFirst(ctx);
        await ctx.memory().set('k', 'done');
      },
    ]);
    await finish();
    expect(await values('k')).toEqual([1, 2, 3, 'failed', 'done']);
  });
});

test('a tool that starts again after its approval repeats its writes, and then sees the present', async () => {
  const { memory, start, values } = await serve([
    async (ctx) => {
      await increment(ctx.memory());
      await ctx.requireApproval('Sure?');
      await increment(ctx.memory());
    },
  ]);
  const run = await start();
  const wait = await nthWait(run);
  await memory.set('n', 10);
  await run.approve(wait.id);
  await run.result();
  expect(await values('n')).toEqual([1, 10, 11]);
});

test('a hook that is retried without the code before it sees what that wrote, and adds its own', async () => {
  const failed = new Set<string>();
  const flaky =
    (where: string) => async (_: unknown, __: unknown, ctx: { memory(): Memory; step: number }) => {
      if (ctx.step > 1) return undefined;
      if (failed.has(where)) return void (await increment(ctx.memory()));
      failed.add(where);
      throw new Error('Try again.');
    };
  const hooks = defineCapability({
    name: 'hooks',
    onRunStart: async (ctx) => void (await increment(ctx.memory())),
    model: { after: flaky('model') },
    tool: { after: flaky('tool') },
  });
  const { finish, values } = await serve([(ctx) => increment(ctx.memory())], [hooks]);
  await finish();
  expect(await values('n')).toEqual([1, 2, 3, 4]);
});

test('a failed run that is retried repeats the writes of its call, and its second end is another write', async () => {
  const ends = defineCapability({
    name: 'ends',
    onRunEnd: async (_, ctx) => void (await ctx.memory().set('ends', starts)),
  });
  let starts = 0;
  const step = async (ctx: ToolContext) => {
    starts++;
    await increment(ctx.memory());
    throw new StopRun('Frozen.');
  };
  const { start, values } = await serve([step], [ends]);
  const run = await start();
  await failureOf(run.result());
  await run.retry();
  await failureOf(run.result());
  expect([await values('n'), await values('ends')]).toEqual([[1], [1, 2]]);
});

describe('artifacts', () => {
  test('a retry that revises a draft revises it once', async () => {
    const saves: unknown[] = [];
    const { client, finish } = await serve([
      ({ artifacts }) => artifacts.save('draft', 'a'),
      async (ctx) => {
        const draft = await ctx.artifacts.load('draft', { schema: z.string() });
        saves.push([draft?.id, await ctx.artifacts.save('draft', `${draft?.value}${ctx.attempt}`)]);
        failFirst(ctx);
      },
    ]);
    await finish();
    expect(saves).toMatchObject([false, true].map((repeated) => ['draft@1', { id: 'draft@2', repeated }]));
    expect(await client.artifacts.load('draft')).toMatchObject({ version: 2, value: 'a1' });
    expect(await client.artifacts.lineage('draft')).toMatchObject({
      inputs: [{ id: 'draft@1' }],
      loadedBy: [],
    });
  });

  test('lineage, listings and loads reach across runs', async () => {
    const maker = await serve([
      async ({ artifacts, runId }) => [await artifacts.save('rows', runId), await artifacts.save('late', 0)],
    ]);
    const user = await serve([
      ({ artifacts }) => artifacts.load('rows'),
      ({ artifacts }) => artifacts.save('sum', 3, { type: 'total/v1' }),
      async ({ artifacts }) => [await artifacts.load('late'), await artifacts.load('rows')],
    ]);
    const [made, remade] = [await maker.finish(), await maker.finish()];
    const [first, second] = [await user.finish(), await user.finish()];
    const { artifacts } = user.client;

    expect(await artifacts.load('rows', { run: made.id })).toMatchObject({ version: 1, value: made.id });
    expect(await artifacts.load('rows', { version: 2 })).toMatchObject({ value: remade.id });
    expect([await artifacts.load('rows', { version: 3 }), await artifacts.lineage('none')]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await artifacts.lineage('sum', { run: first.id })).toMatchObject({
      artifact: { id: 'sum@1', type: 'total/v1', by: { runId: first.id, step: 2, tool: 'work' } },
      inputs: [{ id: 'rows@2' }],
    });
    const loads = async (page: object) => (await artifacts.lineage('rows', page))?.loadedBy;
    expect(await loads({ limit: 1 })).toMatchObject([{ runId: first.id, step: 1 }]);
    expect(await loads({ after: first.id })).toMatchObject([{ runId: second.id }]);
    expect(await loads({ version: 1 })).toEqual([]);

    const ids = async (page: object) => (await artifacts.list(page)).map(({ id }) => id);
    expect(await ids({ run: made.id })).toEqual(['late@1', 'rows@1']);
    expect(await ids({ name: 'rows', after: 'rows@2' })).toEqual(['rows@1']);
    expect(await ids({ limit: 2, after: 'sum@2' })).toEqual(['sum@1', 'late@2']);
    await expect(ids({ after: 'rows@9' })).rejects.toThrow('no artifact "rows@9"');

    const fork = await user.client.run(first.id).fork({ from: 2 });
    await fork.result();
    expect(await artifacts.lineage('sum', { run: fork.id })).toMatchObject({ inputs: [{ id: 'rows@2' }] });
  });

  test('a schema checks a save, and parses and types a load', async () => {
    const schema = z.object({ cents: z.string().transform(Number) });
    const errors: string[] = [];
    const { client, finish } = await serve([
      async ({ artifacts }) => {
        const refused = [
          artifacts.save('price', { cents: 5 } as never, { schema }),
          artifacts.save('price', file({ url: 'https://example.com/a.pdf' })),
          artifacts.save('price', new Map()),
          artifacts.save('a\0', 1),
        ];
        for (const save of refused) await save.catch(({ message }) => errors.push(message));
        await artifacts.save('price', { cents: '5' }, { schema });
      },
    ]);
    await finish();
    expect(errors).toEqual(
      ['schema: cents', 'is a link', 'a Map', 'control'].map((text) => expect.stringContaining(text)),
    );
    const price = await client.artifacts.load('price', { schema });
    expectTypeOf(price?.value).toEqualTypeOf<{ cents: number } | undefined>();
    expect(price).toMatchObject({ version: 1, kind: 'json', type: 'application/json', value: { cents: 5 } });
    await expect(client.artifacts.load('price', { schema: { type: 'array' } })).rejects.toThrow(
      '"price@1" does not fit',
    );
  });

  test('a file is stored once under two names and in the transcript, and can be shown to the model', async () => {
    const data = randomBytes(300_000);
    const scan = file({ data, mediaType: 'image/png', name: 'scan.png' });
    const { client, finish } = await serve([
      async ({ artifacts }) => {
        await artifacts.save('scan', scan);
        const loaded = await artifacts.load('scan');
        await artifacts.save('copy', loaded?.value);
        return loaded?.value;
      },
    ]);
    expect(resultsOf(await (await finish()).messages())[0]?.files).toEqual([scan]);
    expect(await client.artifacts.load('copy')).toMatchObject({
      kind: 'file',
      type: 'image/png',
      bytes: 300_000,
      value: scan,
    });
    const store = await openStore(temporal.env.options.store);
    const blobs = await store.read((db) => db.selectFrom('blobs').select('data').execute());
    await store.close();
    expect(blobs.filter((blob) => blob.data.length > data.length)).toHaveLength(1);
  });
});
