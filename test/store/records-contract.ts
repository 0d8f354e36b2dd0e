/** The part of the contract that concerns runs, events, waits and results. */

import { expect, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { recordResult } from '../../src/activities/tool/results.js';
import type { Message } from '../../src/agent/types/messages.js';
import type { Wait } from '../../src/agent/types/waits.js';
import { readEventPage } from '../../src/store/records/events.js';
import { replies } from '../../src/store/records/replies.js';
import type { RunWriter } from '../../src/store/records/run-writer.js';
import { findRun, listRuns, readEnding, readRun } from '../../src/store/records/runs.js';
import { closeWaitsOf, findWait, listWaits, saveWait, updateStates } from '../../src/store/records/waits.js';
import { log, open, openWithRun } from './opening.js';

const ODD = 'a\0b\ud83d';

export function waitFor(index: number) {
  const wait = {
    id: `w${index}`,
    runId: 'r',
    kind: 'approval',
    tool: 'pay',
    args: { memo: ODD },
  } as unknown as Wait;
  return { wait, call: { step: 1, index } };
}

export async function insertWait(writer: RunWriter, record: ReturnType<typeof waitFor>): Promise<void> {
  await saveWait(writer, { ...record, open: true });
  await updateStates(writer);
}

export function recordsContract(fresh: () => Promise<string>): void {
  test('runs are listed newest first, by agent and in pages, and an id takes one request', async () => {
    const store = await open(await fresh());
    const ids = Array.from({ length: 12 }, (_, n) => `run\0${n}`);
    for (const [n, id] of ids.entries()) await createRun(store, id, { agent: n % 2 ? 'odd' : 'even' });
    const list = async (filter: object) =>
      (await store.read((db) => listRuns(db, { limit: 3, ...filter }))).map(({ id }) => ids.indexOf(id));
    expect(await list({})).toEqual([11, 10, 9]);
    expect(await list({ agent: 'even', after: ids[10] })).toEqual([8, 6, 4]);
    expect(await list({ state: 'failed' })).toEqual([]);
    const { seq, startedAt } = await store.read((db) => readRun(db, ids[5] ?? ''));
    expect(await list({ state: ['waiting', 'running'], beforeSeq: seq })).toEqual([4, 3, 2]);
    expect(await list({ id: ids[5], since: startedAt })).toEqual([5]);
    expect(await list({ id: ids[5], until: startedAt })).toEqual([]);
    expect(await store.read((db) => findRun(db, 'run'))).toBeUndefined();
    await expect(createRun(store, 'run\x001', { agent: 'other' })).rejects.toMatchObject({
      code: 'run_conflict',
    });
  });

  test('a log reads in order from any offset, and holds a warning once', async () => {
    const store = await openWithRun(await fresh());
    for (let n = 2; n <= 11; n++) await log(store, `${ODD}${n}`, false);
    await store.writeRun('r', (writer) => writer.warn(1, ['Twice', 'Twice']));
    expect((await store.read((db) => readEventPage(db, 'r', 8))).events.slice(0, 2)).toMatchObject([
      { offset: 9, message: `${ODD}9` },
      { offset: 10, message: `${ODD}10` },
    ]);
    expect((await store.read((db) => readEventPage(db, 'r', 11))).events).toMatchObject([
      { message: 'Twice' },
    ]);
  });

  test('waits are listed oldest first, and the run waits until the last has closed', async () => {
    const store = await openWithRun(await fresh());
    for (const index of [2, 0, 1]) await store.writeRun('r', (writer) => insertWait(writer, waitFor(index)));
    const list = async (filter: object) =>
      (await store.read((db) => listWaits(db, filter))).map(({ id }) => id);
    const close = (index: number) =>
      store.writeRun('r', async (writer) => {
        await closeWaitsOf(writer, { step: 1, index }, () => true);
        return writer.run.state;
      });
    expect(await close(0)).toBe('waiting');
    expect(await list({})).toEqual(['w2', 'w1']);
    expect(await list({ all: true, after: 'w2', limit: 1 })).toEqual(['w0']);
    expect(await store.read((db) => findWait(db, 'w0'))).toMatchObject({ ...waitFor(0), open: false });
    expect(await store.read((db) => findWait(db, 'w0\0'))).toBeUndefined();
    expect([await close(1), await close(2)]).toEqual(['waiting', 'running']);
  });

  test('a run ends once, with a result for each call and no open wait', async () => {
    const store = await openWithRun(await fresh());
    const parts = ['c0', 'c1'].map((id) => ({ type: 'tool-call', id, name: 'pay', args: {} }));
    await store.writeRun('r', async (writer) => {
      const { db, run, content } = writer;
      const head = (await content.append(db, null, [{ role: 'assistant', parts } as Message])) as string;
      Object.assign(run, { step: 1, head });
      await replies.write({ db, run: { id: 'r' } }, 1, { attempts: 1, progress: {}, result: { head } });
      for (const content of [ODD, 'Second']) {
        const message = { role: 'tool', callId: 'c0', tool: 'pay', outcome: 'success', content } as const;
        await recordResult(writer, { step: 1, index: 0 }, { message });
      }
      await insertWait(writer, waitFor(1));
    });
    await store.writeRun('r', (writer) => endRun(writer, { failure: { code: 'cancelled', message: ODD } }));
    await store.writeRun('r', (writer) => endRun(writer, { output: 'Too late' }));
    await store.read(async (db) => {
      const run = await readRun(db, 'r');
      expect(run).toMatchObject({ state: 'cancelled', usage: { toolCalls: 1 } });
      expect(await readEnding(db, 'r')).toMatchObject({ failure: { message: ODD } });
      expect(await listWaits(db, {})).toEqual([]);
      expect((await store.content.transcript(db, run.head)).slice(1)).toMatchObject([
        { outcome: 'success', content: ODD },
        { outcome: 'interrupted' },
      ]);
      expect((await readEventPage(db, 'r', 0)).events.at(-1)).toMatchObject({
        type: 'run-cancelled',
        offset: run.lastEvent,
      });
    });
  });
}
