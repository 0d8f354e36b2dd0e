import { addAbortSignal } from 'node:stream';
import { decodeText } from '../../../files/decode-text.js';

const NEWLINE = 0x0a;

/** Yields each line of standard input as soon as it is complete, so that a program can react to each reply. */
export async function* readPipedLines(signal: AbortSignal): AsyncGenerator<string> {
  const linesOf = (pieces: Buffer[]) => decodeText('Standard input', Buffer.concat(pieces)).split(/\r\n?|\n/);
  let pending: Buffer[] = [];
  let isUtf16: boolean | undefined;
  try {
    for await (const chunk of addAbortSignal(signal, process.stdin) as AsyncIterable<Buffer>) {
      // UTF-16 cannot be split at a newline byte. It comes from a file, so it is read to its end first.
      isUtf16 ??= ['fffe', 'feff'].includes(chunk.toString('hex', 0, 2));
      const completeBytes = isUtf16 ? 0 : chunk.lastIndexOf(NEWLINE) + 1;
      if (completeBytes > 0) {
        yield* linesOf([...pending, chunk.subarray(0, completeBytes)]);
        pending = [];
      }
      pending.push(chunk.subarray(completeBytes));
    }
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  }
  yield* linesOf(pending);
}
