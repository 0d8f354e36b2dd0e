import { Allow, parse } from 'partial-json';
import type { RunEvent } from '../agent/types/events.js';
import { isObject } from '../agent/types/json.js';

/** An output that is still being written: any property may be missing, and any text or list cut short. */
export type PartialOutput<T> = T extends string
  ? string
  : T extends readonly (infer Item)[]
    ? PartialOutput<Item>[]
    : T extends object
      ? { [K in keyof T]?: PartialOutput<T[K]> }
      : T;

/** The JSON values that may be incomplete. A number may not: 12 is a wrong value when the model is writing 1250. */
const STRINGS_AND_COLLECTIONS = Allow.STR | Allow.COLLECTION;

/** Yields the output so far each time that a run's events change it. The last value is the final output. */
export async function* partialOutputs(events: AsyncIterable<RunEvent>): AsyncGenerator<unknown> {
  let textIsOutput = false;
  let written = '';
  let call: number | undefined;
  let parsedLength = 0;
  let shown: string | undefined;

  for await (const event of events) {
    let value: unknown;
    if (event.type === 'model-started') {
      [textIsOutput, written, call, parsedLength] = [event.textIsOutput ?? false, '', undefined, 0];
    } else if (event.type === 'text-delta' && textIsOutput && call === undefined) {
      written += event.text;
      value = written;
    } else if (event.type === 'output-delta') {
      if (call === undefined) [call, written] = [event.index, ''];
      if (event.index !== call) continue;
      written += event.text;
      // Each parse reads the whole text, so the text is parsed again only once it has grown by one percent.
      if (written.length < parsedLength * 1.01) continue;
      parsedLength = written.length;
      value = valueAt(written, event.path);
    } else if (event.type === 'run-completed') {
      value = event.output;
    }
    const snapshot = typeof value === 'string' ? value : JSON.stringify(value);
    if (value === undefined || snapshot === shown) continue;
    shown = snapshot;
    yield value;
  }
}

function valueAt(json: string, path: readonly string[]): unknown {
  const start = json.indexOf('{');
  if (start < 0) return undefined;
  try {
    const root: unknown = parse(json.slice(start).replace(/[\s`]*```[\s`]*$/, ''), STRINGS_AND_COLLECTIONS);
    return path.reduce((value, key) => (isObject(value) ? value[key] : undefined), root);
  } catch {
    // The text is not valid JSON. The model will be corrected, and there is nothing to show until then.
    return undefined;
  }
}
