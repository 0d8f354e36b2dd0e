import { deserializeMessage, type JSONRPCMessage } from '@modelcontextprotocol/client';

const NEWLINE = 0x0a;
/**
 * A reply that shares its line with other output may only be a log of a reply. It is used only if no reply on
 * a line of its own arrives within this time.
 */
const EMBEDDED_REPLY_DELAY_MS = 500;
/** How many places in a line are tried as the start of a message. */
const MAX_STARTS = 16;

/**
 * Finds the messages in a server's stdout. Servers also write logs there. Output with no line break, such as
 * a progress bar, ends up in front of the next message on the same line.
 */
export class StdoutReader {
  readonly #maxBytes: number;
  readonly #deliver: (message: JSONRPCMessage) => void;
  /** The ids of our requests that have no reply yet. */
  readonly #pendingRequestIds = new Set<unknown>();
  /**
   * The ids of the replies that we sent. A log that echoes such a reply looks like the server's own reply
   * with that id.
   */
  readonly #sentReplyIds = new Set<unknown>();
  #line: Buffer[] = [];
  #bytes = 0;

  constructor(maxBytes: number, deliver: (message: JSONRPCMessage) => void) {
    this.#maxBytes = maxBytes;
    this.#deliver = deliver;
  }

  /** Records a message that was sent to the server. */
  sent(message: JSONRPCMessage): void {
    if ('id' in message) ('method' in message ? this.#pendingRequestIds : this.#sentReplyIds).add(message.id);
  }

  /** Reads more output. Returns false when a line is too long. */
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
    const reply = this.#pendingRequestIds.size ? findEmbeddedMessage(line) : undefined;
    if (!reply || 'method' in reply || this.#sentReplyIds.has(reply.id)) return;
    setTimeout(
      () => this.#pendingRequestIds.has(reply.id) && this.#accept(reply),
      EMBEDDED_REPLY_DELAY_MS,
    ).unref();
  }

  #accept(message: JSONRPCMessage): void {
    if (!('method' in message)) this.#pendingRequestIds.delete(message.id);
    try {
      this.#deliver(message);
    } catch {
      // A message that cannot be handled must not stop the messages that follow it.
    }
  }
}

function findEmbeddedMessage(line: string): JSONRPCMessage | undefined {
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
