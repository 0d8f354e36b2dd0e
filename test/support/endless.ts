import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

export const MIB = 2 ** 20;

export interface EndlessReply {
  status?: number;
  type?: string;
  start?: string;
  /** What follows `start`, again and again. It is a mebibyte of letters unless it is given. */
  repeated?: string;
}

/** Answers without end. Resolves with the mebibytes that were sent, once the client has closed the connection. */
export async function sendEndlessly(
  response: ServerResponse,
  { status = 200, type = 'text/event-stream', start = '', repeated = 'x'.repeat(MIB) }: EndlessReply,
): Promise<number> {
  const chunk = Buffer.from(repeated);
  let sent = 0;
  function* chunks() {
    yield start;
    // A client that has no limit fails its test here, before it runs out of memory.
    for (; sent < 400 * MIB; sent += chunk.length) yield chunk;
  }
  response.writeHead(status, { 'content-type': type });
  await pipeline(Readable.from(chunks(), { highWaterMark: 1 }), response).catch(() => {});
  return sent / MIB;
}
