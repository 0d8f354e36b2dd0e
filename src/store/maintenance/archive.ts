/**
 * The format of an export, and its reader. An export is JSON Lines:
 *
 * - The first line is the header.
 * - Each tree of runs has a line that names its root, followed by pages of its rows.
 * - Blobs and nodes come between those lines. Each appears once.
 * - The last line is the SHA-256 of all the other lines.
 */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';

export const ARCHIVE_HEADER = { format: 'perdure-export', version: 1 } as const;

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

/**
 * The exported columns of each table. Packed values are exported as unencrypted text. No `seq` is exported,
 * so rows refer to a run by its id.
 */
export const ROW_SCHEMAS = {
  runs: z.strictObject({
    id: text,
    uid: text,
    agent: text,
    request: hash,
    digest: hash,
    parent: text.nullable(),
    state: z.enum(['completed', 'failed', 'cancelled']),
    step: count,
    head: hash.nullable(),
    usage: object,
    facts: object,
    ending: text,
    last_event: count,
    started_at: text,
    ended_at: text,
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
    id: text,
    run_id: text,
    root_id: text,
    path: text,
    call: text.nullable(),
    open: count,
    body: text,
  }),
  inbox: z.strictObject({
    run_id: text,
    id: text,
    position: count,
    prompt: hash,
    steer: count,
    turn: count.nullable(),
    unread: count,
  }),
  metadata: z.strictObject({ run_id: text, step: count, name: text, value: text }),
  memory: z.strictObject({
    scope: text,
    key: text,
    version: count,
    live: count,
    value: hash.nullable(),
    write_id: text.nullable(),
    run_id: text.nullable(),
    origin: object.nullable(),
    at: text,
  }),
};

export type ExportedTable = keyof typeof ROW_SCHEMAS;
export const EXPORTED_TABLES = Object.keys(ROW_SCHEMAS) as ExportedTable[];

export const archiveLineSchema = z.union([
  z.strictObject({ blob: hash, data: text }),
  z.strictObject({ node: hash, parent: hash.nullable(), message: hash }),
  z.strictObject({ table: z.enum(EXPORTED_TABLES), rows: z.array(z.unknown()).min(1).max(1000) }),
  z.strictObject({ tree: text }),
  z.strictObject({ sha256: text }),
]);

export type ArchiveLine = z.infer<typeof archiveLineSchema>;

export type ArchiveSource = AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>;

/** Half the length of the longest string that Node allows. */
const MAX_LINE_BYTES = 256 * 2 ** 20;
const NEWLINE = 10;

export function importError(why: string): PerdureError {
  return new PerdureError('invalid_input', `Nothing was imported: ${why}`);
}

/**
 * Yields an export's lines with their sizes. No line can be trusted until this has finished without throwing.
 */
export async function* readArchive(
  chunks: ArchiveSource,
): AsyncGenerator<[Exclude<ArchiveLine, { sha256: string }>, number]> {
  const checksum = createHash('sha256');
  let number = 0;
  let complete = false;
  for await (const text of linesOf(chunks)) {
    if (complete && !text) continue;
    if (complete) throw importError('the file goes on after the end of its export.');
    const json = parse(text);
    if (++number === 1) {
      checkHeader(json);
    } else {
      const line = archiveLineSchema.safeParse(json).data;
      if (!line) throw importError(`the file is damaged or cut short at line ${number}.`);
      if ('sha256' in line) {
        if (line.sha256 !== checksum.digest('hex'))
          throw importError('the file is damaged: its checksum is wrong.');
        complete = true;
        continue;
      }
      yield [line, text.length];
    }
    checksum.update(`${text}\n`);
  }
  if (!complete)
    throw importError(number ? `the file is cut short after line ${number}.` : 'the file is empty.');
}

function checkHeader(header: unknown): void {
  if (!isObject(header) || header.format !== ARCHIVE_HEADER.format || typeof header.version !== 'number')
    throw importError('the file is not an export of Perdure, in UTF-8.');
  if (header.version !== ARCHIVE_HEADER.version)
    throw importError(
      `the file has version ${header.version}, and this Perdure reads ${ARCHIVE_HEADER.version}. Upgrade Perdure.`,
    );
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Splits a stream into lines. It drops a byte order mark and Windows line endings, which a shell may have
 * added.
 */
async function* linesOf(chunks: ArchiveSource): AsyncGenerator<string> {
  const pieces: Buffer[] = [];
  let size = 0;
  const take = () => Buffer.concat(pieces.splice(0)).toString().trim();
  for await (const chunk of chunks) {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array))
      throw importError('import takes a stream or a list of text or bytes.');
    let rest = Buffer.from(chunk);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      pieces.push(rest.subarray(0, end));
      [rest, size] = [rest.subarray(end + 1), 0];
      yield take();
    }
    pieces.push(rest);
    size += rest.length;
    if (size > MAX_LINE_BYTES)
      throw importError(`the file has a line of more than ${MAX_LINE_BYTES / 2 ** 20} MiB.`);
  }
  if (size) yield take();
}
