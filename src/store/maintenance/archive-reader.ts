import { createHash } from 'node:crypto';
import { PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { HEADER, type Line, lineShape } from './archive.js';

export type Chunks = AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>;

/** Node's strings end at twice this. */
const MAX_LINE_BYTES = 256 * 2 ** 20;
const NEWLINE = 10;

export function unusable(why: string): PerdureError {
  return new PerdureError('invalid_input', `Nothing was imported: ${why}`);
}

/** An export's lines, with their sizes. None can be trusted until this has finished without throwing. */
export async function* readArchive(
  chunks: Chunks,
): AsyncGenerator<[Exclude<Line, { sha256: string }>, number]> {
  const checksum = createHash('sha256');
  let number = 0;
  let whole = false;
  for await (const text of linesOf(chunks)) {
    if (whole && !text) continue;
    if (whole) throw unusable('the file goes on after the end of its export.');
    const json = parse(text);
    if (++number === 1) {
      checkHeader(json);
    } else {
      const line = lineShape.safeParse(json).data;
      if (!line) throw unusable(`the file is damaged or cut short at line ${number}.`);
      if ('sha256' in line) {
        if (line.sha256 !== checksum.digest('hex'))
          throw unusable('the file is damaged: its checksum is wrong.');
        whole = true;
        continue;
      }
      yield [line, text.length];
    }
    checksum.update(`${text}\n`);
  }
  if (!whole) throw unusable(number ? `the file is cut short after line ${number}.` : 'the file is empty.');
}

function checkHeader(header: unknown): void {
  if (!isObject(header) || header.format !== HEADER.format || typeof header.version !== 'number')
    throw unusable('the file is not an export of Perdure, in UTF-8.');
  if (header.version !== HEADER.version)
    throw unusable(
      `the file has version ${header.version}, and this Perdure reads ${HEADER.version}. Upgrade Perdure.`,
    );
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** A byte order mark and Windows line endings, which a shell may add, are dropped. */
async function* linesOf(chunks: Chunks): AsyncGenerator<string> {
  const pieces: Buffer[] = [];
  let size = 0;
  const take = () => Buffer.concat(pieces.splice(0)).toString().trim();
  for await (const chunk of chunks) {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array))
      throw unusable('import takes a stream or a list of text or bytes.');
    let rest = Buffer.from(chunk);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      pieces.push(rest.subarray(0, end));
      [rest, size] = [rest.subarray(end + 1), 0];
      yield take();
    }
    pieces.push(rest);
    size += rest.length;
    if (size > MAX_LINE_BYTES)
      throw unusable(`the file has a line of more than ${MAX_LINE_BYTES / 2 ** 20} MiB.`);
  }
  if (size) yield take();
}
