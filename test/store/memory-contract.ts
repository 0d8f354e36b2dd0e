/** The part of the contract that concerns memory and artifacts. */
import { expect, test } from 'vitest';
import { clientArtifacts } from '../../src/activities/artifacts/artifacts.js';
import { openMemory } from '../../src/activities/memory/memory.js';
import { findArtifact, insertLoad } from '../../src/store/records/artifacts.js';
import { open } from './opening.js';

export function memoryContract(fresh: () => Promise<string>): void {
  test('memory is listed by code point, and of those who race for a version one wins', async () => {
    const location = await fresh();
    const memoryAt = async () => openMemory(await open(location), { namespace: 'n' });
    const [one, other] = [await memoryAt(), await memoryAt()];
    for (const key of ['b', 'a😀', 'a_', 'A', 'a']) await one.set(key, 'a\0b');
    expect((await other.list({ prefix: 'a' })).map(({ key }) => key)).toEqual(['a', 'a_', 'a😀']);
    const writes = await Promise.all(
      [one, other, one, other].map((memory) => memory.set('a', 2, { ifVersion: 1 })),
    );
    expect(writes.filter(({ ok }) => ok)).toHaveLength(1);
    expect(await one.history('a')).toMatchObject([{ version: 2 }, { version: 1, value: 'a\0b' }]);
  });

  test("an artifact's lineage has its inputs, and those who loaded it in pages", async () => {
    const store = await open(await fresh());
    await store.write(async (db) => {
      const value = await store.content.put(db, { value: 1 });
      const common = {
        kind: 'json',
        type: 'application/json',
        bytes: 1,
        value,
        origin: '{}',
        at: '',
      } as const;
      for (const [loads, name] of ['source', 'report'].entries()) {
        const row = { ...common, name, version: 1, write_id: name, run_id: 'B', loads };
        await db.insertInto('artifacts').values(row).execute();
      }
      const source = await findArtifact(db, 'source');
      for (const runId of ['B', 'a', 'B'])
        await insertLoad(db, source?.seq ?? 0, { runId, agent: 'a', step: 1 });
    });
    const artifacts = clientArtifacts(store);
    expect(await artifacts.list({ after: 'report@1' })).toMatchObject([{ id: 'source@1', bytes: 1 }]);
    expect((await artifacts.lineage('report'))?.inputs).toMatchObject([{ id: 'source@1' }]);
    expect((await artifacts.lineage('source', { after: 'B' }))?.loadedBy).toMatchObject([{ runId: 'a' }]);
  });
}
