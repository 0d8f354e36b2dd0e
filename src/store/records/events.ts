import { sql } from 'kysely';
import type { EventBody, RunEvent } from '../../agent/types/events.js';
import type { ToolMessage } from '../../agent/types/messages.js';
import { getBlob, hashOf, pack, unpack, unpackPlain } from '../content/packing.js';
import { prepared, preparedForRows } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import { splitRow } from './compact-deltas.js';
import { counterRecord, writeOnceRecord } from './journal.js';

/** An event as it is written. A tool's result is not stored twice: `stored` is the blob of the tool message. */
export type LoggedEvent =
  | EventBody
  | {
      type: 'tool-finished' | 'tool-finished-late';
      step: number;
      stored: string;
      recorded?: true;
      result: Pick<ToolMessage, 'tool' | 'outcome'>;
    };

/** A page ends with the first row that takes it beyond this size, so it bounds the memory that a reader holds. */
const PAGE_BYTES = 256 * 1024;
const PAGE_ROWS = 100;

export async function toEventRow(
  db: Db,
  runId: string,
  position: number,
  body: EventBody,
  stored: string | null = null,
): Promise<Tables['events']> {
  return {
    run_id: runId,
    position,
    at: new Date().toISOString(),
    body: await pack(db, body),
    message: stored,
  };
}

export const insertEventRows = preparedForRows((db, rows: Tables['events'][]) =>
  db
    .insertInto('events')
    .values(rows.map(({ run_id, position, at, body, message }) => ({ run_id, position, at, body, message }))),
);

const selectPage = prepared((db, { runId, after }: { runId: string; after: number }) => {
  const bytesBefore = sql<number>`sum(length(body)) over (order by position) - length(body)`;
  const rows = db
    .selectFrom('events')
    .select(['position', 'at', 'body', 'message', bytesBefore.as('bytes_before')])
    .where('run_id', '=', runId)
    .where('position', '>', after)
    .orderBy('position')
    .limit(sql.lit(PAGE_ROWS));
  return db
    .selectFrom(rows.as('page'))
    .select(['position', 'at', 'body', 'message'])
    .where('bytes_before', '<', sql.lit(PAGE_BYTES))
    .orderBy('position');
});

export interface EventPage {
  events: RunEvent[];
  /** False if the page reaches the end of the log as it was then. */
  isFull: boolean;
}

/** Reads the events that follow the offset `after`, up to a page of them. */
export async function readEventPage(db: Db, runId: string, after: number): Promise<EventPage> {
  const rows = await selectPage(db, { runId, after });
  const events: RunEvent[] = [];
  let bytes = 0;
  for (const { position, at, body, message } of rows) {
    const text = db.keyring.open(body).toString();
    bytes += body.length;
    for (const row of splitRow({ position, at, body: text }) ?? [{ position, at, body: text }]) {
      if (row.position <= after) continue;
      const event = { offset: row.position, at: row.at, ...(await unpackPlain<EventBody>(db, row.body)) };
      if (message) {
        const { role: _, ...result } = await unpack<ToolMessage>(db, await getBlob(db, message));
        Object.assign(event.type === 'sub-agent' ? event.event : event, result);
      }
      // A row that refers to blobs is much smaller than its event.
      const size = message || !row.body.startsWith('\n') ? JSON.stringify(event).length : 0;
      // An event that is larger than a page gets its own, so that a reader does not hold it before its turn.
      if (size > PAGE_BYTES && events.length > 0) return { events, isFull: true };
      bytes += size;
      events.push(event);
    }
    if (bytes >= PAGE_BYTES) return { events, isFull: true };
  }
  return { events, isFull: rows.length === PAGE_ROWS };
}

/** Yields the events that follow the offset `after`, to the present end of the log. */
export async function* readEvents(db: Db, runId: string, after: number): AsyncGenerator<RunEvent> {
  for (let offset = after; ; ) {
    const { events, isFull } = await readEventPage(db, runId, offset);
    yield* events;
    if (!isFull) return;
    offset = events.at(-1)?.offset ?? offset;
  }
}

/** Marks an event that must be logged only once, by an id that its writer chooses. */
export const emittedEvents = writeOnceRecord<string, true>({
  prefix: 'logged',
  suffixOf: (id) => hashOf(id),
  inheritedByFork: false,
});

/** The offset of the last event that the `onEvent` hooks have been given. */
export const relayOffset = counterRecord<void>({ prefix: 'relayed', inheritedByFork: false });
