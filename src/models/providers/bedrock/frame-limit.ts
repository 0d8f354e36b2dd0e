import { replyCounter } from '../../pipeline/2-send/reply-limits.js';

const SIZE_BYTES = 4;
/** A shorter body that is not made of frames, such as a gateway's error page, is left for the package to report. */
const TOLERATED_BYTES = 2 ** 20;

/**
 * Returns a function that follows a stream of AWS's event frames, and throws inside a frame that declares a size over
 * the limit. The package copies an unfinished frame again for each chunk, so it would be too slow to reach the limit
 * of a whole reply.
 */
export function frameSizeCheck(): (chunk: Uint8Array) => void {
  let size = 0;
  let sizeBytesRead = SIZE_BYTES;
  /** How many bytes come before the next byte of a size. */
  let ahead = 0;
  return (chunk) => {
    while (ahead < chunk.length) {
      if (sizeBytesRead === SIZE_BYTES) [size, sizeBytesRead] = [0, 0];
      size = size * 256 + (chunk[ahead++] ?? 0);
      if (++sizeBytesRead === SIZE_BYTES) ahead += Math.max(0, size - SIZE_BYTES);
    }
    ahead -= chunk.length;
    if (ahead > 0 && size - ahead > TOLERATED_BYTES) replyCounter('frameBytes')(size);
  };
}
