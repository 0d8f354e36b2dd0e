import { isDeepStrictEqual } from 'node:util';
import type { RunEvent } from '../agent/types/events.js';
import { isObject } from '../agent/types/json.js';
import { PartialJsonReader } from './partial-json-reader.js';

/** An output that is still being written: any property may be missing, and any text or list cut short. */
export type PartialOutput<T> = T extends string
  ? string
  : T extends readonly (infer Item)[]
    ? PartialOutput<Item>[]
    : T extends object
      ? { [K in keyof T]?: PartialOutput<T[K]> }
      : T;

/** Yields the output so far each time that a run's events change it. The last value is the final output. */
export async function* partialOutputs(events: AsyncIterable<RunEvent>): AsyncGenerator<unknown> {
  let textIsOutput = false;
  let text = '';
  let call: { index: number; reader: PartialJsonReader; readLength: number; unread: string } | undefined;
  let shown: unknown;

  for await (const event of events) {
    let value: unknown;
    if (event.type === 'model-started') {
      [textIsOutput, text, call] = [event.textIsOutput ?? false, '', undefined];
    } else if (event.type === 'text-delta' && textIsOutput && !call) {
      text += event.text;
      value = text;
    } else if (event.type === 'output-delta') {
      call ??= { index: event.index, reader: new PartialJsonReader(), readLength: 0, unread: '' };
      if (event.index !== call.index) continue;
      call.unread += event.text;
      // Each value copies the lists that are still open, so a new one waits until the text has grown by one percent.
      if (call.unread.length < call.readLength / 100) continue;
      call.reader.add(call.unread);
      [call.readLength, call.unread] = [call.readLength + call.unread.length, ''];
      value = event.path.reduce(
        (outer, key) => (isObject(outer) ? outer[key] : undefined),
        call.reader.value(),
      );
    } else if (event.type === 'run-completed') {
      value = event.output;
    }
    if (value === undefined || isDeepStrictEqual(value, shown)) continue;
    shown = value;
    yield value;
  }
}
