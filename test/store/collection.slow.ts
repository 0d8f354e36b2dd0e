import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collectGarbage } from '../../src/store/maintenance/collect-garbage.js';
import { deleteTree } from '../../src/store/maintenance/deletion.js';
import { importTrees } from '../../src/store/maintenance/import.js';
import { readRun } from '../../src/store/records/runs.js';
import { type Postgres, startPostgres } from '../support/postgres.js';
import { scratch } from '../support/scratch.js';
import { begin, finish, linesOf, newKey, readAll, takeStep } from './made-up-runs.js';
import { open } from './opening.js';

let postgres: Postgres;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { fsync: 'off' } });
});
afterAll(() => postgres?.close());

describe.each([
  ['SQLite', async () => join(await scratch(), 'store.db')],
  ['Postgres', async () => postgres.url(await postgres.createDatabase())],
])('on %s', (_, fresh) => {
  test('every survivor reads whole after runs, forks, deletions and imports beside two collectors', async () => {
    const location = await fresh();
    const keys = [newKey()];
    let going = true;
    let collected = 0;
    const collectors = [1, 2].map(async () => {
      const collector = await open(location, keys);
      while (going) {
        const { items } = await collectGarbage(collector);
        collected += items;
      }
    });
    const move = fc.record({
      kind: fc.constantFrom('run', 'fork', 'fork', 'delete', 'delete', 'import'),
      words: fc.array(fc.constantFrom('one', 'two', 'three'), { minLength: 1, maxLength: 2 }),
      pick: fc.nat(),
    });
    const survivors = new Map<string, unknown>();
    const actors = [1, 2, 3].map(async (seed) => {
      const store = await open(location, keys);
      const mine: string[] = [];
      for (const [n, { kind, words, pick }] of fc.sample(move, { seed, numRuns: 40 }).entries()) {
        const [id, old] = [`${pick % 97}-${seed}-${n}`, mine[pick % mine.length]];
        if (old && (kind === 'delete' || kind === 'import')) {
          const lines = await linesOf(store, old);
          await deleteTree(store, old);
          await sleep(pick % 20);
          if (kind === 'import') await importTrees(store, lines);
          else survivors.delete(mine.splice(mine.indexOf(old), 1)[0] ?? '');
          continue;
        }
        const source = old && kind === 'fork' ? await store.read((db) => readRun(db, old)) : undefined;
        await begin(store, id, source && { runId: source.id, from: source.step });
        for (const word of words) await takeStep(store, id, word);
        await finish(store, id, words.join());
        survivors.set(id, await readAll(store, id));
        mine.push(id);
      }
    });
    await Promise.all(actors).finally(() => {
      going = false;
    });
    await Promise.all(collectors);
    const reader = await open(location, keys);
    expect([collected > 0, survivors.size > 5]).toEqual([true, true]);
    for (const [id, all] of survivors) expect(await readAll(reader, id)).toEqual(all);
  });
});
