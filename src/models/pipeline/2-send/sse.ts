import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import { parseLeniently } from '../4-recover/errors.js';

/**
 * Reads the data of server-sent events, with every form of error as `{ "error": … }`. The providers' SDKs have readers
 * of their own, but those hide how a stream ended.
 */
export class EventReader {
  #parsed: EventSourceMessage[] = [];
  #afterReturn = false;
  readonly #parser = createParser({
    onEvent: ({ event, data }) => {
      if (data.trim()) this.#parsed.push({ event: event?.trim(), data: data.trim() });
    },
    onError: ({ field, value }) => {
      // llama.cpp reports an error in a field named "error", which the standard does not have.
      if (field === 'error' && value) this.#parsed.push({ data: `{"error":${value}}` });
    },
  });

  /** Returns the data of the events that this piece of the stream completes. */
  add(chunk: string): string[] {
    // The parser would wait for a "\n" after a final "\r", so every line break is handed over as "\n".
    const text = this.#afterReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk;
    if (chunk) this.#afterReturn = chunk.endsWith('\r');
    return this.#parse(text.replace(/\r\n?/g, '\n')).map(dataOf);
  }

  /** Some servers leave out the last blank line. The last event then counts only if its data looks complete. */
  end(): string[] {
    return this.#parse('\n\n')
      .filter(({ data }) => data === '[DONE]' || data.endsWith('}'))
      .map(dataOf);
  }

  #parse(text: string): EventSourceMessage[] {
    this.#parsed = [];
    this.#parser.feed(text);
    return this.#parsed;
  }
}

/** Some servers say only in the event's name that its data is an error. */
function dataOf({ event, data }: EventSourceMessage): string {
  if (event !== 'error') return data;
  const body = parseLeniently(data);
  return fieldsOf(body).error ? data : JSON.stringify({ error: body || data });
}
