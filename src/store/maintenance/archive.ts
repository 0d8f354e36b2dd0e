/**
 * The format of an export: lines of JSON. After the header, each tree has a line that names its root, and then
 * pages of its rows. Blobs and nodes come between those, each once. The last line is the SHA-256 of all others.
 */
import { z } from 'zod';
import { isObject } from '../../agent/types/json.js';

export const HEADER = { format: 'perdure-export', version: 1 } as const;

const hash = z.string().regex(/^[\w-]{43}$/);
const count = z.int().nonnegative();
const text = z.string();
const object = text.refine((json) => {
  try {
    return isObject(JSON.parse(json));
  } catch {
    return false;
  }
});

/** The columns that travel. Packed values are text, and not sealed. No `seq` does: a run is named by its id. */
export const ROWS = {
  runs: z.strictObject({
    ...{ id: text, uid: text, agent: text, request: hash, digest: hash, parent: text.nullable() },
    ...{ state: z.enum(['completed', 'failed', 'cancelled']), step: count, head: hash.nullable() },
    ...{ usage: object, facts: object, ending: text, last_event: count, started_at: text, ended_at: text },
  }),
  work: z.strictObject({
    run_id: text,
    key: text,
    attempts: count,
    progress: object,
    result: text.nullable(),
  }),
  events: z.strictObject({ run_id: text, position: count, at: text, body: text, message: hash.nullable() }),
  waits: z.strictObject({
    ...{ id: text, run_id: text, root_id: text, path: text },
    ...{ call: text.nullable(), open: count, body: text },
  }),
  inbox: z.strictObject({
    ...{ run_id: text, id: text, position: count, prompt: hash },
    ...{ steer: count, turn: count.nullable(), unread: count },
  }),
  metadata: z.strictObject({ run_id: text, step: count, name: text, value: text }),
  memory: z.strictObject({
    ...{ scope: text, key: text, version: count, live: count, value: hash.nullable() },
    ...{ write_id: text.nullable(), run_id: text.nullable(), origin: object.nullable(), at: text },
  }),
};

export type Carried = keyof typeof ROWS;
export const CARRIED = Object.keys(ROWS) as Carried[];

export const lineShape = z.union([
  z.strictObject({ blob: hash, data: text }),
  z.strictObject({ node: hash, parent: hash.nullable(), message: hash }),
  z.strictObject({ table: z.enum(CARRIED), rows: z.array(z.unknown()).min(1).max(1000) }),
  z.strictObject({ tree: text }),
  z.strictObject({ sha256: text }),
]);

export type Line = z.infer<typeof lineShape>;
