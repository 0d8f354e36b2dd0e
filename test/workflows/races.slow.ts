import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { defineAgent } from 'perdure';
import { functionModel, replayHistories } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, resultsOf, watchedTool } from '../support/agents.js';
import { scratch } from '../support/scratch.js';
import { useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

test.each([
  ['warm', 200],
  ['without a cache', 0],
])(
  'racing tools and decisions, recorded on a worker that is %s, keep their order and replay cold',
  async (_, cachedRuns) => {
    const execute = ({ ms, n }: { ms?: unknown; n?: unknown }) => sleep(Number(ms), n);
    const kinds = {
      plain: {},
      local: { local: true },
      gated: { approval: true },
      both: { local: true, approval: true },
      alone: { sequential: true },
    };
    const tools = Object.entries(kinds).map(
      ([name, options]) => watchedTool(name, { ...options, execute }).tool,
    );
    const arbitraryCall = fc.record({
      name: fc.constantFrom(...Object.keys(kinds)),
      ms: fc.integer({ min: 0, max: 40 }),
    });
    const batches = fc.sample(fc.array(arbitraryCall, { minLength: 3, maxLength: 7 }), {
      seed: 7,
      numRuns: 8,
    });
    const model = functionModel(({ instructions }, { step }) =>
      step > 2
        ? 'Done.'
        : calling(...(batches[Number(instructions)] ?? []).map(({ name, ms }, n) => call(name, { ms, n }))),
    );
    const { start } = await temporal.serve(defineAgent({ name: 'a', model, tools }), { cachedRuns });
    const folder = await scratch();
    await Promise.all(
      batches.map(async (batch, index) => {
        const run = await start({ prompt: 'Go.', instructions: `${index}` });
        const decisions = [];
        for await (const event of run.events())
          if (event.type === 'wait-opened') decisions.push(run.approve(event.wait.id));
        await Promise.all(decisions);
        expect(resultsOf(await run.messages()).map(({ content }) => content)).toEqual([
          ...batch.keys(),
          ...batch.keys(),
        ]);
        await temporal.history(run.id);
        const { result } = JSON.parse(await temporal.cli('workflow', 'result', '-w', run.id, '-o', 'json'));
        expect(result.usage).toMatchObject({ requests: 3, toolCalls: batch.length * 2, inputTokens: 30 });
        await writeFile(
          join(folder, `${index}.json`),
          await temporal.cli('workflow', 'show', '-w', run.id, '-o', 'json'),
        );
      }),
    );
    expect(await replayHistories(folder)).toBe(batches.length);
  },
);
