import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineOutput, type Json, type Model, ModelError } from 'perdure';
import { scriptedModel, type TestReply } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, watchedTool } from '../support/agents.js';
import { QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const Report = z.object({ title: z.string(), cents: z.int(), tags: z.array(z.string()) });
const report = { title: 'One two three', cents: 1250, tags: ['a', 'b'] };

/** Streams each reply three characters at a time, slowly enough for them to be logged apart. */
function slowly(replies: TestReply[], { dropFirst = false } = {}): Model {
  const inner = scriptedModel(replies);
  let dropped = !dropFirst;
  return {
    ...inner,
    policy: QUICK,
    async request(request, options) {
      const deltas: Parameters<typeof options.onDelta>[0][] = [];
      const reply = await inner.request(request, { ...options, onDelta: (delta) => deltas.push(delta) });
      for (const delta of deltas) {
        for (const text of delta.text.match(/.{1,3}/gs) ?? [])
          await sleep(25, options.onDelta({ ...delta, text }));
      }
      if (dropped) return reply;
      dropped = true;
      throw new ModelError('Dropped.', { retryable: true });
    },
  };
}

async function partials(
  options: Omit<Parameters<typeof defineAgent>[0], 'name' | 'deps'>,
): Promise<unknown[]> {
  const run = await (await temporal.serve(defineAgent({ name: 'a', ...options }))).start();
  const seen = [];
  for await (const partial of run.partialOutput()) seen.push(partial);
  return seen;
}

/** Whether `part` could still grow into `whole`. */
function isPartOf(part: unknown, whole: unknown): boolean {
  if (typeof part === 'string') return typeof whole === 'string' && whole.startsWith(part);
  if (typeof part !== 'object' || part === null) return part === whole;
  return Object.entries(part).every(([key, value]) => isPartOf(value, Reflect.get(Object(whole), key)));
}

test.each([
  ['tool', Report, report],
  ['native', z.array(Report), [report]],
  ['prompted', [Report, z.int()], report],
] as const)(
  'in %s mode, each partial output is a part of the output, which comes last',
  async (outputMode, output, value) => {
    const model = slowly([
      { text: 'Hm.', calls: [call('look', { title: 'No' })] },
      { output: value as Json },
    ]);
    const seen = await partials({ model, output, outputMode, tools: [watchedTool('look').tool] });
    expect(seen.filter((partial) => !isPartOf(partial, value))).toEqual([]);
    expect([seen.length > 2, seen.at(-1)]).toEqual([true, value]);
  },
);

test('text grows, and starts again when an attempt is dropped', async () => {
  const text = 'One two three four five.';
  const seen = await partials({ model: slowly([text], { dropFirst: true }) });
  expect([seen.every((partial) => isPartOf(partial, text)), seen.length > 2, seen.at(-1)]).toEqual([
    true,
    true,
    text,
  ]);
});

test('what an output function has yet to finish is not shown', async () => {
  const output = defineOutput({ schema: Report, execute: ({ cents }) => cents / 100 });
  expect(await partials({ model: slowly([{ output: report }]), output })).toEqual([12.5]);
});

test('a run that fails ends its partial outputs with the error', async () => {
  const model = scriptedModel([calling(call('final_result')), calling(call('final_result'))]);
  await expect(partials({ model, output: Report })).rejects.toMatchObject({ code: 'corrections_exhausted' });
});
