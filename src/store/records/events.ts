import type { EventBody, RunEvent } from '../../agent/types/events.js';
import type { ToolMessage } from '../../agent/types/messages.js';
import { getBlob, hashOf, pack, unpack } from '../content/packing.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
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

const insertRow = prepared((db, { run_id, position, at, body, message }: Tables['events']) =>
  db.insertInto('events').values({ run_id, position, at, body, message }),
);

export async function insertEvent(
  db: Db,
  runId: string,
  position: number,
  body: EventBody,
  stored: string | null = null,
): Promise<void> {
  await insertRow(db, {
    run_id: runId,
    position,
    at: new Date().toISOString(),
    body: await pack(db, body),
    message: stored,
  });
}

export async function readEvents(db: Db, runId: string, after: number, limit: number): Promise<RunEvent[]> {
  const rows = await db
    .selectFrom('events')
    .select(['position', 'at', 'body', 'message'])
    .where('run_id', '=', runId)
    .where('position', '>', after)
    .orderBy('position')
    .limit(limit)
    .execute();
  const events: RunEvent[] = [];
  for (const { position, at, body, message } of rows) {
    const event = { offset: position, at, ...(await unpack<EventBody>(db, body)) };
    if (message) {
      const { role: _, ...result } = await unpack<ToolMessage>(db, await getBlob(db, message));
      Object.assign(event.type === 'sub-agent' ? event.event : event, result);
    }
    events.push(event);
  }
  return events;
}

/** Marks an event that must be logged only once, by an id that its writer chooses. */
export const emittedEvents = writeOnceRecord<string, true>({
  prefix: 'logged',
  suffixOf: (id) => hashOf(id),
  inheritedByFork: false,
});

/** The offset of the last event that the `onEvent` hooks have been given. */
export const relayOffset = counterRecord<void>({ prefix: 'relayed', inheritedByFork: false });
