import { fieldsOf } from '../../agent/types/json-fields.js';
import { parseLeniently } from './4-recover/errors.js';

/** Yields the data of each server-sent event. The SDKs' own readers hide how a stream ended. */
export async function* eventsOf(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let data: string[] = [];
  let isError = false;
  for await (const line of linesOf(chunks)) {
    if (line.startsWith('data:')) data.push(line.slice('data:'.length));
    // llama.cpp reports an error in a field of its own.
    else if (line.startsWith('error:')) data.push(`{"error":${line.slice('error:'.length)}}`);
    else if (line.startsWith('event:')) isError = line.slice('event:'.length).trim() === 'error';
    else if (line === '') {
      const event = data.join('\n').trim();
      data = [];
      if (event) yield isError ? asError(event) : event;
      isError = false;
    }
  }
  // Some servers leave out the last blank line. An event that was cut short is not worth reporting.
  const last = data.join('\n').trim();
  if (last === '[DONE]' || last.endsWith('}')) yield isError ? asError(last) : last;
}

/** Some servers say only in the event's name that its data is an error. */
function asError(data: string): string {
  const body = parseLeniently(data);
  return fieldsOf(body).error ? data : JSON.stringify({ error: body || data });
}

async function* linesOf(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let partial = '';
  let afterReturn = false;
  for await (const chunk of chunks) {
    if (!chunk) continue;
    const lines = (afterReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk).split(/\r\n|\r|\n/);
    afterReturn = chunk.endsWith('\r');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    yield* lines;
  }
  if (partial) yield partial;
}
