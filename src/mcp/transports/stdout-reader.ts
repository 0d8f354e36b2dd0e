import { deserializeMessage, type JSONRPCMessage } from '@modelcontextprotocol/client';

const NEWLINE = 0x0a;
/** How long a reply that shared its line waits for one on a line of its own, in case it was only a log of one. */
const DOUBT_MS = 500;
const MAX_STARTS = 16;

/**
 * Finds the messages in a server's stdout. Servers do log there, and output with no line end, such as a
 * progress bar's, ends up before the next message on its line.
 */
export class StdoutReader {
  readonly #maxBytes: number;
  readonly #deliver: (message: JSONRPCMessage) => void;
  /** The ids of our requests that have no reply yet. */
  readonly #awaited = new Set<unknown>();
  /** The ids of our own replies. A log that echoes one looks like the server's reply under that id. */
  readonly #answered = new Set<unknown>();
  #line: Buffer[] = [];
  #bytes = 0;

  constructor(maxBytes: number, deliver: (message: JSONRPCMessage) => void) {
    this.#maxBytes = maxBytes;
    this.#deliver = deliver;
  }

  sent(message: JSONRPCMessage): void {
    if ('id' in message) ('method' in message ? this.#awaited : this.#answered).add(message.id);
  }

  /** False when a line is too long. */
  append(chunk: Buffer): boolean {
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf(NEWLINE, start) + 1 || chunk.length;
      this.#line.push(chunk.subarray(start, end));
      this.#bytes += end - start;
      start = end;
      const fits = this.#bytes <= this.#maxBytes;
      if (fits && chunk[end - 1] !== NEWLINE) break;
      const pieces = this.#line;
      this.#line = [];
      this.#bytes = 0;
      if (!fits) return false;
      this.#read(Buffer.concat(pieces).toString());
    }
    return true;
  }

  #read(line: string): void {
    const whole = parse(line);
    if (whole) {
      this.#accept(whole);
      return;
    }
    const reply = this.#awaited.size ? embeddedIn(line) : undefined;
    if (!reply || 'method' in reply || this.#answered.has(reply.id)) return;
    setTimeout(() => this.#awaited.has(reply.id) && this.#accept(reply), DOUBT_MS).unref();
  }

  #accept(message: JSONRPCMessage): void {
    if (!('method' in message)) this.#awaited.delete(message.id);
    try {
      this.#deliver(message);
    } catch {
      // One message that cannot be handled must not cost the ones that follow it.
    }
  }
}

function embeddedIn(line: string): JSONRPCMessage | undefined {
  const end = line.lastIndexOf('}') + 1;
  let tried = 0;
  for (const { index } of line.matchAll(/\{\s*"(jsonrpc|id|result|error)"/g)) {
    const message = parse(line.slice(index, end));
    if (message || ++tried === MAX_STARTS) return message;
  }
  return undefined;
}

function parse(text: string): JSONRPCMessage | undefined {
  try {
    return deserializeMessage(text);
  } catch {
    return undefined;
  }
}
