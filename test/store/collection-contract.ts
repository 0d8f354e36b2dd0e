import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { createChildRun } from '../../src/activities/run/create.js';
import { getBlob } from '../../src/store/content/packing.js';
import { putPinned } from '../../src/store/content/pins.js';
import { collectGarbage } from '../../src/store/maintenance/collect-garbage.js';
import { deleteTree, unpinAbandoned } from '../../src/store/maintenance/deletion.js';
import { readRun } from '../../src/store/records/runs.js';
import { writeSetting } from '../../src/store/settings.js';
import type { Store } from '../../src/store/store.js';
import { gate } from '../support/agents.js';
import { begin, finish, rawText, readAll, tablesInUse, wholeRun } from './made-up-runs.js';
import { open } from './opening.js';

/** Does `act` when a collection has condemned what it found no use for, and has yet to mark again. */
function onceCondemned(collector: Store, act: () => Promise<unknown>): void {
  const outlast = collector.waitForOpenWrites.bind(collector);
  vi.spyOn(collector, 'waitForOpenWrites').mockImplementationOnce(() => act().then(outlast));
}

export function collectionContract(fresh: () => Promise<string>): void {
  async function pair() {
    const location = await fresh();
    return [await open(location), await open(location)] as const;
  }

  test("a collection takes what only a deleted run had, and leaves all of its fork's", async () => {
    const [store, collector] = await pair();
    await wholeRun(store, 'source', 'shared', 'private');
    await begin(store, 'fork', { runId: 'source', from: 2 });
    const before = await readAll(store, 'fork');
    expect(await collectGarbage(collector)).toEqual({ items: 0, bytes: 0 });
    await expect(deleteTree(store, 'fork')).rejects.toMatchObject({ code: 'run_live' });
    expect(await deleteTree(store, 'source')).toEqual(['source']);
    expect((await collectGarbage(collector)).bytes).toBeGreaterThan(34_000);
    expect(await readAll(store, 'fork')).toEqual(before);
    expect(await rawText(store)).not.toContain('private');

    await finish(store, 'fork', 'x');
    await deleteTree(store, 'fork');
    await collectGarbage(collector);
    expect(await tablesInUse(store)).toEqual([]);
  });

  test('content that is stored again once it has been condemned survives', async () => {
    const [store, collector] = await pair();
    await wholeRun(store, 'old', 'one', 'two');
    const { steps } = await readAll(store, 'old');
    await deleteTree(store, 'old');
    onceCondemned(collector, () => wholeRun(store, 'new', 'one', 'two'));
    await collectGarbage(collector);
    expect((await readAll(store, 'new')).steps).toEqual(steps);
  });

  test('content whose insert found the old row, in a write that ends late, survives', async () => {
    const [store, collector] = await pair();
    const value = { value: 'Garbage, and then not' };
    await store.write((db) => store.content.put(db, value));
    const [inserted, read] = [gate(), collector.read.bind(collector)];
    let writing: Promise<string> | undefined;
    // The write begins when the first mark is over, as the blobs are listed.
    vi.spyOn(collector, 'read').mockImplementation(async (query) => {
      const rows = await read(query);
      if (writing || !Array.isArray(rows) || !rows[0]?.hash) return rows;
      writing = store.write(async (db) => {
        const hash = await putPinned(db, store.content, 'schedule:s', value);
        inserted.open();
        return sleep(400, hash);
      });
      return inserted.opened.then(() => rows);
    });
    await collectGarbage(collector);
    const hash = (await writing) ?? '';
    expect(String(await store.read((db) => getBlob(db, hash)))).toContain(value.value);
  });

  test('content survives when it passes from fork to fork, always behind the mark', async () => {
    const [store, collector] = await pair();
    let id = 'z0';
    await wholeRun(store, id, 'heirloom', 'last');
    const { steps } = await readAll(store, id);
    async function handOn(next: string) {
      await begin(store, next, { runId: id, from: 2 });
      await finish(store, next, 'x');
      await deleteTree(store, id);
      id = next;
    }
    // A mark reads a page of these, and a run that was to come after them is then forked to a place before them.
    const filler = Array.from({ length: 250 }, (_, n) => ({
      run_id: 'm',
      key: `${n}`,
      attempts: 0,
      progress: '{}',
    }));
    await store.write((db) => db.insertInto('work').values(filler).execute());
    const read = collector.read.bind(collector);
    let marks = 0;
    vi.spyOn(collector, 'read').mockImplementation(async (query) => {
      const rows = await read(query);
      if (Array.isArray(rows) && rows.length === 250 && rows[0].run_id === 'm') await handOn(`a${++marks}`);
      return rows;
    });
    onceCondemned(collector, () => handOn('z1'));
    await collectGarbage(collector);
    expect(id).toBe('a2');
    expect((await readAll(store, id)).steps[0]).toEqual(steps[0]);
  });

  test('what a collection had condemned when it died is read as usual, and restored by the next', async () => {
    const [store, collector] = await pair();
    await wholeRun(store, 'r', 'one', 'two');
    const before = await readAll(store, 'r');
    await store.write(async (db) => {
      for (const table of ['blobs', 'nodes'] as const) {
        for (const { hash } of await db.selectFrom(table).select('hash').execute())
          await db
            .updateTable(table)
            .set({ hash: `~${hash}` })
            .where('hash', '=', hash)
            .execute();
      }
      await writeSetting(db, 'lease', `dead ${Date.now() - 61_000}`);
    });
    expect(await readAll(store, 'r')).toEqual(before);
    expect(await collectGarbage(collector)).toEqual({ items: 0, bytes: 0 });
    expect(await readAll(store, 'r')).toEqual(before);
    expect(await rawText(store)).not.toContain('~');
  });

  test('a collection that has lost its lease deletes nothing', async () => {
    const [store, collector] = await pair();
    await store.write((db) => store.content.put(db, { value: 'Garbage' }));
    onceCondemned(collector, () => store.write((db) => writeSetting(db, 'lease', `other ${Date.now()}`)));
    await expect(collectGarbage(collector)).rejects.toThrow('has taken over');
    expect(await tablesInUse(store)).toEqual(['blobs']);
    await expect(collectGarbage(collector, { signal: AbortSignal.timeout(50) })).rejects.toThrow(/timeout/);
  });

  test('an old hold is released only when nothing can come of it', async () => {
    const [store] = await pair();
    await begin(store, 'recorded');
    const holders = () =>
      store.read((db) => db.selectFrom('holds').select('holder').orderBy('holder').execute());
    await store.write(async (db) => {
      for (const holder of ['import:dead', 'run:lost', 'run:open', 'run:recorded', 'schedule:s'] as const)
        await putPinned(db, store.content, holder, { holder });
      await db.updateTable('holds').set({ at: '2020-01-01T00:00:00.000Z' }).execute();
      await putPinned(db, store.content, 'run:young', {});
    });
    await unpinAbandoned(store, async (id) => id === 'open');
    expect((await holders()).map(({ holder }) => holder)).toEqual([
      'run:open',
      'run:recorded',
      'run:young',
      'schedule:s',
    ]);
    expect((await collectGarbage(store)).items).toBe(2);
  });

  test("a deleted sub-agent's id can be a root's, for a process that knew the old one", async () => {
    const [store, other] = await pair();
    await begin(store, 'root');
    await store.writeRun('root', (writer) => createChildRun(writer, 'child', { agent: 'b', prompt: 'Go.' }));
    await finish(store, 'root', 'x');
    await expect(deleteTree(other, 'child')).rejects.toThrow('goes with run "root"');
    expect(await deleteTree(other, 'root')).toEqual(['root', 'child']);
    await begin(other, 'child');
    const spend = (by: Store) =>
      by.writeRun('child', (writer) => sleep(30).then(() => writer.addUsage({ requests: 1 })));
    await Promise.all([spend(store), spend(other)]);
    expect((await store.read((db) => readRun(db, 'child'))).usage).toEqual({ requests: 2 });
  });
}
