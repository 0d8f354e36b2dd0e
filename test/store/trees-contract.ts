/** The part of the contract that concerns sub-agents, messages, metadata, forks and retries. */

import { expect, test } from 'vitest';
import { createChildRun, createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { reopenRun } from '../../src/activities/run/retry.js';
import type { Message } from '../../src/agent/types/messages.js';
import { readModelRequest, recordModelRequest } from '../../src/store/content/model-requests.js';
import { addMessage, dueMessages, markMessage, nextMessage } from '../../src/store/records/inbox.js';
import { readMetadata, setMetadata } from '../../src/store/records/metadata.js';
import { replies } from '../../src/store/records/replies.js';
import { listRuns, readEnding, readRun } from '../../src/store/records/runs.js';
import { listWaits } from '../../src/store/records/waits.js';
import { open, openWithRun } from './opening.js';
import { insertWait, waitFor } from './records-contract.js';

export function treesContract(fresh: () => Promise<string>): void {
  test("sub-agents that write at once all reach their root's usage, log and waits", async () => {
    const location = await fresh();
    const [store, other] = [await openWithRun(location), await open(location)];
    const children = ['c0', 'c1', 'c2', 'c3'];
    for (const id of children) await store.writeRun('r', (root) => createChildRun(root, id, { agent: 'a' }));
    await Promise.all(
      children.map((id, index) =>
        (index % 2 ? store : other).writeRun(id, async (writer) => {
          writer.addUsage({ requests: 1 });
          await writer.warn(1, ['Hello']);
          await insertWait(writer, waitFor(index));
        }),
      ),
    );
    await store.read(async (db) => {
      const root = await readRun(db, 'r');
      expect(root).toMatchObject({ state: 'waiting', lastEvent: 9, usage: { requests: 4 } });
      expect(await listWaits(db, { under: root })).toHaveLength(4);
      expect(await listWaits(db, { under: await readRun(db, 'c2') })).toMatchObject([{ id: 'w2' }]);
      expect(await listRuns(db, { parent: null, limit: 9 })).toMatchObject([{ id: 'r' }]);
    });
  });

  test('messages are taken once and in order, and steering is due at once', async () => {
    const store = await openWithRun(await fresh());
    await store.writeRun('r', async (writer) => {
      for (const id of ['z\0', 'a', 'z\0', 'steer'])
        await addMessage(writer, { id, prompt: id, mode: id === 'steer' ? id : 'queue' });
      expect(await nextMessage(writer.db, 'r')).toMatchObject({ id: 'z\0' });
      await markMessage(writer, 'z\0', { turn: 1 });
      expect(await nextMessage(writer.db, 'r')).toMatchObject({ id: 'a' });
      expect(await dueMessages(writer.db, 'r')).toMatchObject([{ id: 'z\0' }, { id: 'steer' }]);
    });
  });

  test('metadata is laid over, and finds its run by value and type', async () => {
    const store = await openWithRun(await fresh());
    await store.writeRun('r', async ({ db, run }) => {
      await setMetadata(db, run, 0, { gone: true, tier: 1 });
      await setMetadata(db, run, 0, { gone: null, note: 'a\0b' });
      expect(await readMetadata(db, run, 0)).toEqual({ tier: 1, note: 'a\0b' });
      expect(await listRuns(db, { metadata: { tier: 1, note: 'a\0b' }, limit: 9 })).toHaveLength(1);
      expect(await listRuns(db, { metadata: { tier: '1' }, limit: 9 })).toEqual([]);
    });
  });

  test('a fork has the steps before its own, and what they were sent', async () => {
    const store = await openWithRun(await fresh());
    const messages: Message[] = [{ role: 'user', parts: [{ type: 'text', text: 'Hi' }] }];
    const request = { messages, tools: [], settings: {}, toolChoice: 'auto' as const };
    const [head, sent] = await store.writeRun('r', async ({ db, content, run }) => {
      const head = (await content.append(db, null, messages)) as string;
      await replies.write({ db, run: { id: 'r' } }, 1, { attempts: 1, progress: {}, result: { head } });
      await replies.write({ db, run: { id: 'r' } }, 2, { attempts: 1, progress: { base: head } });
      run.step = 2;
      return [head, await recordModelRequest(db, content, request, messages)] as const;
    });
    const fork = await createRun(store, 'f', { agent: 'a', fork: { runId: 'r', from: 2 } });
    expect(fork).toMatchObject({ step: 2, head });
    expect((await store.read((db) => replies.read(db, 'f', 1))).result).toEqual({ head });
    expect(await store.read((db) => readModelRequest(db, store.content, sent, head))).toEqual(request);
  });

  test('a retry takes back a failure', async () => {
    const store = await openWithRun(await fresh());
    await store.writeRun('r', (writer) => endRun(writer, { failure: { code: 'internal', message: 'No' } }));
    await store.writeRun('r', (writer) => reopenRun(writer, { number: 1 }));
    expect(await store.read((db) => readRun(db, 'r'))).toMatchObject({
      state: 'running',
      endedAt: undefined,
    });
    expect(await store.read((db) => readEnding(db, 'r'))).toBeUndefined();
  });
}
