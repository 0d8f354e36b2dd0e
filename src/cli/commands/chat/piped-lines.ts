import { addAbortSignal } from 'node:stream';
import { decodeText } from '../../../files/decode-text.js';

const NEWLINE = 0x0a;

/** The lines of standard input, each as soon as it is whole, so that a program can reply to what it is told. */
export async function* pipedLines(signal: AbortSignal): AsyncGenerator<string> {
  const linesOf = (pieces: Buffer[]) => decodeText('Standard input', Buffer.concat(pieces)).split(/\r\n?|\n/);
  let pending: Buffer[] = [];
  let wide: boolean | undefined;
  try {
    for await (const chunk of addAbortSignal(signal, process.stdin) as AsyncIterable<Buffer>) {
      // UTF-16 cannot be cut at a byte, and comes from a file, so it is read to its end.
      wide ??= ['fffe', 'feff'].includes(chunk.toString('hex', 0, 2));
      const whole = wide ? 0 : chunk.lastIndexOf(NEWLINE) + 1;
      if (whole > 0) {
        yield* linesOf([...pending, chunk.subarray(0, whole)]);
        pending = [];
      }
      pending.push(chunk.subarray(whole));
    }
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  }
  yield* linesOf(pending);
}
