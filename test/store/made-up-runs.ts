/** Runs that are written straight to a store, with a reference in each kind of place that can hold one. */

import { randomBytes } from 'node:crypto';
import type { Message } from 'perdure';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { appendResults, recordResult } from '../../src/activities/tool/results.js';
import { Content } from '../../src/store/content/content.js';
import { readModelRequest, recordModelRequest } from '../../src/store/content/model-requests.js';
import { exportTrees } from '../../src/store/maintenance/export.js';
import { untyped } from '../../src/store/maintenance/scan-table.js';
import { readEventPage } from '../../src/store/records/events.js';
import { replies } from '../../src/store/records/replies.js';
import { readEnding, readRun } from '../../src/store/records/runs.js';
import { stateSnapshots } from '../../src/store/records/state.js';
import { baseOf, readStep } from '../../src/store/records/steps.js';
import type { Store } from '../../src/store/store.js';
import { TABLES } from '../../src/store/table-layout.js';

export const newKey = () => randomBytes(32).toString('base64');
/** Long enough to be cut out of whatever holds it. */
export const long = (word: string) => `${word} `.repeat(Math.ceil(17_000 / word.length));

export const begin = (store: Store, id: string, fork?: { runId: string; from: number }) =>
  createRun(store, id, { agent: 'a', prompt: 'Go.', ...(fork && { fork }) });

/** Equal words give equal content, in any run. */
export function takeStep(store: Store, id: string, word: string): Promise<void> {
  return store.writeRun(id, async (writer) => {
    const { db, content, run } = writer;
    const begun = run.step > 0 && !(await replies.read(db, id, run.step)).result;
    const step = begun ? run.step : ++run.step;
    const aside: Message = { role: 'system', text: `Only the model saw ${word}` };
    const tools = [{ name: word, parameters: {} }];
    const sent = await recordModelRequest(
      db,
      content,
      { messages: [aside], tools, toolChoice: 'auto', settings: {} },
      [],
    );
    const parts = [{ type: 'tool-call', id: `c${step}`, name: 'look', args: { word } }];
    const head = (await content.append(db, run.head, [{ role: 'assistant', parts } as Message])) as string;
    await replies.write({ db, run: { id } }, step, { attempts: 1, progress: {}, result: { head, sent } });
    const blob = await content.put(db, { value: `State of ${word}` });
    await stateSnapshots.write(writer, { step, nameHash: 's' }, { blob });
    const message = {
      role: 'tool',
      callId: `c${step}`,
      tool: 'look',
      outcome: 'success',
      content: long(word),
    } as const;
    await recordResult(writer, { step, index: 0 }, { message });
    run.head = await appendResults(writer, step, head);
  });
}

export const finish = (store: Store, id: string, word: string) =>
  store.writeRun(id, (writer) => endRun(writer, { output: long(`Output of ${word}`) }));

export async function wholeRun(store: Store, id: string, ...words: string[]): Promise<void> {
  await begin(store, id);
  for (const word of words) await takeStep(store, id, word);
  await finish(store, id, words.join());
}

/** Follows each of a run's references with nothing cached, and throws if one leads nowhere. */
export function readAll(store: Store, id: string) {
  const content = new Content();
  return store.read(async (db) => {
    const run = await readRun(db, id);
    const steps = [];
    for (let step = 1; step <= run.step; step++) {
      const sent = (await replies.read(db, id, step)).result?.sent;
      const { blob } = await stateSnapshots.read(db, id, { step, nameHash: 's' });
      steps.push({
        ...(await readStep(db, content, id, step)),
        sent: sent && (await readModelRequest(db, content, sent, (await baseOf(db, id, step)) ?? null)),
        state: blob && (await content.get(db, blob)),
      });
    }
    return {
      steps,
      request: await content.get(db, run.request),
      messages: await content.transcript(db, run.head),
      events: (await readEventPage(db, id, 0)).events,
      ending: await readEnding(db, id),
    };
  });
}

/** Every cell of the database, as one who has no key would see it. */
export async function rawText(store: Store): Promise<string> {
  const cells = [];
  for (const table of TABLES)
    cells.push(
      ...(await store.read((db) => untyped(db).selectFrom(table).selectAll().execute())).flatMap(
        Object.values,
      ),
    );
  return cells
    .map((cell) => (cell instanceof Uint8Array ? Buffer.from(cell).toString('latin1') : cell))
    .join('\n');
}

/** The names of the tables that have rows, other than the store's own settings. */
export async function tablesInUse(store: Store): Promise<string[]> {
  const used = [];
  for (const table of TABLES.filter((name) => name !== 'meta'))
    if (await store.read((db) => untyped(db).selectFrom(table).selectAll().limit(1).executeTakeFirst()))
      used.push(table);
  return used;
}

export async function linesOf(store: Store, ...ids: string[]): Promise<string[]> {
  const lines = [];
  for await (const line of exportTrees(store, ids)) lines.push(line);
  return lines;
}
