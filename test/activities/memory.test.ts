import { join } from 'node:path';
import { defineAgent, type MemoryScope, memoryTools, type RunContext } from 'perdure';
import { connect } from 'perdure/client';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { call, calling, failureOf, outcomesOf, resultsOf, watchedModel } from '../support/agents.js';
import { scratch } from '../support/scratch.js';

async function open(store = ':memory:') {
  const client = await connect({ store });
  onTestFinished(() => client.close());
  return client;
}
const fresh = async () => (await open()).memory({ namespace: 'n' });

test('each write is a version, a deletion too, and the history is paged', async () => {
  const memory = await fresh();
  await memory.set('k', { text: 'a\0b' });
  await memory.set('k', null);
  expect(await memory.get('k')).toEqual({ key: 'k', version: 2, value: null, at: expect.any(String) });
  expect(await memory.delete('k')).toMatchObject({ ok: true, version: 3, deleted: true });
  expect([await memory.get('k'), await memory.list()]).toEqual([undefined, []]);
  await memory.set('k', false);
  expect(await memory.history('k', { limit: 2 })).toMatchObject([
    { version: 4, value: false },
    { deleted: true },
  ]);
  expect(await memory.history('k', { after: 3 })).toMatchObject([
    { value: null },
    { value: { text: 'a\0b' } },
  ]);
});

test('scopes of one name are apart, and a value that is read is a copy', async () => {
  const client = await open();
  const scopes: MemoryScope[] = [{ namespace: 'x' }, { agent: 'x' }, { run: 'x' }];
  for (const scope of scopes) await client.memory(scope).set('k', [scope]);
  for (const scope of scopes) {
    (await client.memory(scope).get<unknown[]>('k'))?.value.pop();
    expect(await client.memory(scope).list()).toMatchObject([{ version: 1, value: [scope] }]);
  }
});

test('keys are listed by code point, in pages, and a prefix is plain text', async () => {
  const memory = await fresh();
  for (const key of ['b', 'a😀', 'a_1', 'ab1', 'a%', 'A', 'a', 'a']) await memory.set(key, 1);
  const keys = async (options: object) => (await memory.list(options)).map(({ key }) => key);
  expect(await keys({ limit: 3 })).toEqual(['A', 'a', 'a%']);
  expect(await keys({ after: 'a%' })).toEqual(['a_1', 'ab1', 'a😀', 'b']);
  expect(await keys({ prefix: 'a', after: 'A' })).toEqual(['a', 'a%', 'a_1', 'ab1', 'a😀']);
  expect(await keys({ prefix: 'a', after: 'a', limit: 1 })).toEqual(['a%']);
  expect(await keys({ prefix: 'a_' })).toEqual(['a_1']);
});

test('a compare-and-set that loses writes nothing and tells what is there', async () => {
  const memory = await fresh();
  expect(await memory.set('k', 'a', { ifVersion: 1 })).toEqual({ ok: false });
  expect(await memory.set('k', 'a', { ifVersion: 0 })).toMatchObject({ ok: true, version: 1 });
  const lost = { ok: false, current: { version: 1, value: 'a' } };
  expect(await memory.set('k', 'b', { ifVersion: 0 })).toMatchObject(lost);
  expect(await memory.delete('k', { ifVersion: 2 })).toMatchObject(lost);
  await memory.delete('k', { ifVersion: 1 });
  expect(await memory.set('k', 'b', { ifVersion: 1 })).toEqual({ ok: false });
  expect(await memory.set('k', 'b', { ifVersion: 0 })).toMatchObject({ ok: true, version: 3 });
});

test('compare-and-set from four connections loses no update, and one idempotency key makes one version', async () => {
  const store = join(await scratch(), 'store.db');
  const memories = await Promise.all(
    [1, 2, 3, 4].map(async () => (await open(store)).memory({ agent: 'a' })),
  );
  let losses = 0;
  await Promise.all(
    memories.map(async (memory) => {
      for (let wins = 0; wins < 5; ) {
        const seen = await memory.get<number>('n');
        const { ok } = await memory.set('n', (seen?.value ?? 0) + 1, { ifVersion: seen?.version ?? 0 });
        if (ok) wins++;
        else losses++;
      }
    }),
  );
  expect(losses).toBeGreaterThan(0);
  expect((await memories[0]?.history('n'))?.map(({ value }) => value)).toEqual(
    Array.from({ length: 20 }, (_, n) => 20 - n),
  );

  const writes = await Promise.all(
    memories.map((memory, n) => memory.set('k', n, { idempotencyKey: 'once' })),
  );
  expect(new Set(writes.map(({ version, value }) => `${version}:${value}`)).size).toBe(1);
  expect(writes.filter(({ repeated }) => !repeated)).toHaveLength(1);
});

test('a repeat by idempotency key wins again after the key has moved on', async () => {
  const memory = await fresh();
  await memory.set('k', 'a', { ifVersion: 0, idempotencyKey: 'i' });
  await memory.set('k', 'b');
  const again = await memory.set('k', 'a', { ifVersion: 0, idempotencyKey: 'i' });
  expect(again).toMatchObject({ ok: true, repeated: true, version: 1 });
  expect(await memory.set('other', 'a', { idempotencyKey: 'i' })).toMatchObject({ repeated: false });
});

test('bad input is refused with its cause, and nothing is written', async () => {
  const client = await open();
  const memory = client.memory({ namespace: 'n' });
  for (const key of ['', 'a\0', 'a\n', '\ud83d', 'é'.repeat(501), 7])
    await expect(memory.set(key as string, 1)).rejects.toThrow('A key must be text of 1 to 1000 bytes');
  await expect(memory.set('k', undefined)).rejects.toThrow('needs a value');
  await expect(memory.set('k', { on: new Date() })).rejects.toThrow('holds a Date at on');
  await expect(memory.set('k', 'x'.repeat(2 ** 22))).rejects.toThrow('limit of 4 MiB');
  await expect(memory.set('k', 1, { ifversion: 1 } as never)).rejects.toThrow('no option "ifversion"');
  await expect(memory.set('k', 1, { ifVersion: undefined })).rejects.toThrow('Give 0');
  await expect(memory.set('k', 1, { ifVersion: -1 })).rejects.toThrow('ifVersion must be a whole number');
  await expect(memory.list({ limit: 1001 })).rejects.toThrow('limit must be');
  for (const scope of [undefined, 'agent', {}, { agent: 'a', run: 'r' }, { namespace: undefined }])
    expect(() => client.memory(scope as never)).toThrow('memory scope');
  expect(await memory.history('k')).toEqual([]);
});

describe('memoryTools', () => {
  test('the model writes and reads in the scope that the context gives, and corrects a bad call', async () => {
    const tools = memoryTools({
      scope: ({ context }: RunContext) => ({ namespace: `${context}` }),
    });
    const model = scriptedModel([
      calling(
        call('memory_set', { key: 'tea', value: 'green', namespace: 'other' }),
        call('memory_set', { key: 'tea', value: 'black', ifVersion: 0 }),
        call('memory_set', { key: 'gone', value: [1] }),
        call('memory_delete', { key: 'gone' }),
        call('memory_get', { key: 'gone' }),
        call('memory_list'),
        call('memory_get', { key: '\n' }),
        call('memory_set', { key: 'empty' }),
      ),
      'Done.',
    ]);
    const found: unknown[] = [];
    const instructions = async ({ memory }: RunContext) => {
      found.push([
        (await memory({ namespace: 'acme' }).get('tea'))?.value,
        await memory({ namespace: 'other' }).list(),
      ]);
      return 'Remember.';
    };
    const agent = defineAgent({
      name: 'a',
      model,
      context: { type: 'string' },
      instructions,
      tools: [tools],
    });
    const { messages } = await runDirect(agent, { prompt: 'Go.', context: 'acme' });
    expect(
      resultsOf(messages)
        .map(({ content }) => content)
        .slice(0, 6),
    ).toEqual([
      { written: true, version: 1 },
      { written: false, reason: expect.any(String), current: { found: true, version: 1, value: 'green' } },
      { written: true, version: 1 },
      { written: true, version: 2 },
      { found: false },
      { entries: [{ key: 'tea', version: 1, preview: '"green"' }] },
    ]);
    expect(outcomesOf(messages).slice(6)).toEqual(['memory_get:correction', 'memory_set:correction']);
    expect(found.at(-1)).toEqual(['green', []]);
  });

  test('read-only, it offers no way to write, and a long listing has a next page', async () => {
    const { model, requests } = watchedModel([
      calling(call('memory_list'), call('memory_list', { after: 'k149' })),
      'Done.',
    ]);
    async function instructions({ memory, step }: RunContext) {
      if (step === 1) for (let n = 100; n <= 150; n++) await memory('run').set(`k${n}`, n);
      return 'Look.';
    }
    const tools = [memoryTools({ scope: 'run', readOnly: true })];
    const { messages } = await runDirect(defineAgent({ name: 'a', model, instructions, tools }), {
      prompt: 'Go.',
    });
    expect(requests[0]?.tools.map(({ name }) => name)).toEqual(['memory_get', 'memory_list']);
    expect(resultsOf(messages)).toMatchObject([
      { content: { next: 'k149' } },
      { content: { entries: [{ key: 'k150' }] } },
    ]);
  });

  test("the notifiers' records are kept from the model", async () => {
    const key = 'perdure/notices/a';
    const instructions = ({ memory }: RunContext) =>
      memory('run')
        .set(key, 'sent')
        .then(() => 'Look.');
    const model = scriptedModel([
      calling(call('memory_list'), call('memory_get', { key }), call('memory_delete', { key })),
      'Done.',
    ]);
    const tools = [memoryTools({ scope: 'run' })];
    const { messages } = await runDirect(defineAgent({ name: 'a', model, instructions, tools }), {
      prompt: 'Go.',
    });
    expect(resultsOf(messages)).toMatchObject([
      { content: { entries: [] } },
      { outcome: 'correction' },
      { outcome: 'correction' },
    ]);
  });

  test.each([undefined, { namespace: undefined }])(
    'a scope of %j fails the run, and falls back on none',
    async (scope) => {
      const model = scriptedModel([calling(call('memory_list')), 'Done.']);
      const agent = defineAgent({ name: 'a', model, tools: [memoryTools({ scope: () => scope as never })] });
      expect((await failureOf(runDirect(agent, { prompt: 'Go.' }))).message).toContain('scope');
      expect(() => memoryTools({} as never)).toThrow('needs a scope');
    },
  );
});
