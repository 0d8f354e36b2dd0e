/**
 * Keeps a finished reply compact. While a reply streams to a reader, each delta is a row of the event log. Afterwards,
 * neighbouring deltas are joined into one row, which is stored at the position of the last of them. The row keeps
 * each delta's text and time, so a reader gets the same events at the same offsets before and after.
 */
import { sql } from 'kysely';
import type { EventBody } from '../../agent/types/events.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';

/** A larger delta keeps its own row. */
const MAX_DELTA_BYTES = 4096;
const MAX_ROW_BYTES = 64 * 1024;
/** How the packed body of a joined row begins. */
const JOINED_PREFIX = '\n{"type":"deltas",';

type Delta = Extract<EventBody, { type: `${string}-delta` }>;

interface JoinedDeltas {
  type: 'deltas';
  /** The distinct events that the deltas are, with their text left empty. */
  templates: EventBody[];
  /** For each delta: the index of its template, how many milliseconds before the row's time it came, and its text. */
  parts: [template: number, earlierMs: number, text: string][];
}

/** A row of the event log, with its packed body as unencrypted text. */
interface PlainRow {
  position: number;
  at: string;
  body: string;
}

/** Returns the delta that an event is, or that it wraps. */
export function deltaIn(event: EventBody): Delta | undefined {
  const inner = event.type === 'sub-agent' ? event.event : event;
  return inner.type.endsWith('-delta') ? (inner as Delta) : undefined;
}

function withText(event: EventBody, text: string): EventBody {
  return event.type === 'sub-agent'
    ? { ...event, event: withText(event.event, text) }
    : ({ ...event, text } as Delta);
}

/** Returns the rows that a joined row stands for, or undefined if it is an ordinary row. */
export function splitRow({ position, at, body }: PlainRow): PlainRow[] | undefined {
  if (!body.startsWith(JOINED_PREFIX)) return undefined;
  const { templates, parts }: JoinedDeltas = JSON.parse(body);
  return parts.map(([template, earlierMs, text], index) => ({
    position: position - (parts.length - 1 - index),
    at: new Date(Date.parse(at) - earlierMs).toISOString(),
    body: `\n${JSON.stringify(withText(templates[template] as EventBody, text))}`,
  }));
}

function joinRows(rows: { at: string; event: EventBody }[], at: string): string {
  const indexes = new Map<string, number>();
  const parts = rows.map(({ at: ownTime, event }): JoinedDeltas['parts'][number] => {
    const template = JSON.stringify(withText(event, ''));
    if (!indexes.has(template)) indexes.set(template, indexes.size);
    return [indexes.get(template) ?? 0, Date.parse(at) - Date.parse(ownTime), deltaIn(event)?.text ?? ''];
  });
  const templates = [...indexes.keys()].map((template) => JSON.parse(template));
  return `\n${JSON.stringify({ type: 'deltas', templates, parts } satisfies JoinedDeltas)}`;
}

const selectSmallRows = prepared((db, { runId, from }: { runId: string; from: number }) =>
  db
    .selectFrom('events')
    .select(['position', 'at', 'body'])
    .where('run_id', '=', runId)
    .where('position', '>=', from)
    .where(sql`length(body)`, '<=', sql.lit(MAX_DELTA_BYTES))
    .orderBy('position'),
);

const deleteRows = prepared((db, { runId, from, to }: { runId: string; from: number; to: number }) =>
  db
    .deleteFrom('events')
    .where('run_id', '=', runId)
    .where('position', '>=', from)
    .where('position', '<', to),
);

const replaceBody = prepared((db, { run_id, position, body }: Omit<Tables['events'], 'at' | 'message'>) =>
  db.updateTable('events').set({ body }).where('run_id', '=', run_id).where('position', '=', position),
);

/** Joins the neighbouring deltas in a run's log, from position `from` on. */
export async function compactDeltas(db: Db, runId: string, from: number): Promise<void> {
  const groups: { position: number; at: string; event: EventBody }[][] = [];
  let bytes = 0;
  for (const { position, at, body } of await selectSmallRows(db, { runId, from })) {
    const text = db.keyring.open(body).toString();
    // A body that starts otherwise refers to blobs, so its text is long.
    const event: EventBody | undefined = text.startsWith('\n') ? JSON.parse(text) : undefined;
    if (!event || !deltaIn(event)) continue;
    bytes += body.length;
    if (groups.at(-1)?.at(-1)?.position !== position - 1 || bytes > MAX_ROW_BYTES) {
      groups.push([]);
      bytes = body.length;
    }
    groups.at(-1)?.push({ position, at, event });
  }
  const statements = groups.flatMap((group) => {
    const [first, last] = [group[0], group.at(-1)];
    if (!first || !last || first === last) return [];
    const body = db.keyring.seal(Buffer.from(joinRows(group, last.at)));
    return [
      deleteRows(db, { runId, from: first.position, to: last.position }),
      replaceBody(db, { run_id: runId, position: last.position, body }),
    ];
  });
  await Promise.all(statements);
}
