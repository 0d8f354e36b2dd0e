import { join } from 'node:path';
import type { Message } from 'perdure';
import { connect } from 'perdure/client';
import { expect, onTestFinished, test } from 'vitest';
import { begin, finish } from '../store/made-up-runs.js';
import { open } from '../store/opening.js';
import { scratch } from '../support/scratch.js';
import { openSite } from './site.js';

/** More messages than the store reads links for in one query. */
const MESSAGES = Array.from({ length: 300 }, (_, at): Message => ({ role: 'system', text: `Number ${at}` }));

async function longTranscript() {
  const location = join(await scratch(), 'store.db');
  const store = await open(location);
  await begin(store, 'long');
  await store.writeRun('long', async ({ db, content, run }) => {
    run.head = await content.append(db, null, MESSAGES);
  });
  await finish(store, 'long', 'end');
  const client = await connect({ store: location });
  onTestFinished(() => client.close());
  const site = await openSite({ client });
  const ask = (query: string) => site.ask(`GET /v1/runs/long/messages${query}`);
  return { store, run: client.run('long'), ask };
}

test('a transcript comes in pages when they are asked for, and otherwise whole', async () => {
  const { ask, run } = await longTranscript();
  const pages: Message[][] = [];
  for (let after = '0'; after !== undefined; ) {
    const { body } = await ask(`?limit=130&after=${after}`);
    pages.push(body.items);
    after = body.next;
  }
  expect(pages).toEqual([MESSAGES.slice(0, 130), MESSAGES.slice(130, 260), MESSAGES.slice(260)]);
  expect((await ask('?limit=1')).body).toEqual({ items: MESSAGES.slice(0, 1), next: '1' });
  expect((await ask('?after=10')).body).toEqual({ items: MESSAGES.slice(10, 60), next: '60' });
  expect((await ask('?after=301')).body).toEqual({ items: [] });
  expect((await ask('')).body).toEqual({ items: MESSAGES });
  expect(await run.messages({ after: 10 })).toEqual(MESSAGES.slice(10));

  for (const query of ['?limit=0', '?limit=1001', '?after=-1', '?after=x'])
    expect((await ask(query)).status, query).toBe(400);
  await expect(run.messages({ after: -1 })).rejects.toThrow(/after must be a whole number/);
});

test('a page does not read the content of other messages', async () => {
  const { ask, store } = await longTranscript();
  await store.write(async (db) => {
    for (const message of [...MESSAGES.slice(0, 5), ...MESSAGES.slice(7)]) {
      const hash = await store.content.put(db, message);
      await db.deleteFrom('blobs').where('hash', '=', hash).execute();
    }
  });
  expect((await ask('?after=5&limit=2')).body.items).toEqual(MESSAGES.slice(5, 7));
});
