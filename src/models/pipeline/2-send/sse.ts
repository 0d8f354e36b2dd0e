import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import { parseLeniently } from '../4-recover/errors.js';

/**
 * Yields the data of each server-sent event, with every form of error as `{ "error": … }`. The providers' SDKs
 * have readers of their own, but those hide how a stream ended.
 */
export async function* eventsOf(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  const parsed: EventSourceMessage[] = [];
  const parser = createParser({
    onEvent: (event) => parsed.push(event),
    onError: ({ field, value }) => {
      // llama.cpp reports an error in a field named "error", which the standard does not have.
      if (field === 'error' && value) parsed.push({ data: `{"error":${value}}` });
    },
  });
  function* parse(text: string): Generator<EventSourceMessage> {
    parser.feed(text);
    for (const { event, data } of parsed.splice(0)) {
      if (data.trim()) yield { event: event?.trim(), data: data.trim() };
    }
  }

  let afterReturn = false;
  for await (const chunk of chunks) {
    // The parser would wait for a "\n" after a final "\r", so every line break is handed over as "\n".
    const text = afterReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk;
    if (chunk) afterReturn = chunk.endsWith('\r');
    for (const event of parse(text.replace(/\r\n?/g, '\n'))) yield dataOf(event);
  }
  // Some servers leave out the last blank line. The last event then counts only if its data looks complete.
  for (const event of parse('\n\n')) {
    if (event.data === '[DONE]' || event.data.endsWith('}')) yield dataOf(event);
  }
}

/** Some servers say only in the event's name that its data is an error. */
function dataOf({ event, data }: EventSourceMessage): string {
  if (event !== 'error') return data;
  const body = parseLeniently(data);
  return fieldsOf(body).error ? data : JSON.stringify({ error: body || data });
}
