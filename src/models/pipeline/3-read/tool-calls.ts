import type { JsonObject } from '../../../agent/types/json.js';
import { canonicalJson, hasUnsafeInteger, type Json } from '../../../agent/types/json.js';
import { stringOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart, ToolCallPart } from '../../../agent/types/messages.js';
import { callsOf } from '../../../agent/types/messages.js';
import { MAX_DEPTH } from '../../../schema/encode-value.js';
import { soleValueIn } from './call-arguments.js';

/** The `malformedArgs` of a call whose arguments never arrived. */
const CUT_OFF = '(cut off)';

interface RawToolCall {
  id: unknown;
  name: unknown;
  /** The arguments as JSON text. Some servers send the parsed value instead. */
  args: unknown;
  /** Whether the reply was stopped while this call was being written. */
  cutOff: boolean;
}

/** Makes a part from a provider's call. Arguments that cannot be read safely become `malformedArgs`. */
export function parseToolCall({ id, name, args, cutOff }: RawToolCall): ToolCallPart {
  const call = { type: 'tool-call', id: stringOf(id), name: stringOf(name), args: {} } as const;
  const text = typeof args === 'string' ? soleValueIn(args) : undefined;
  if (args === undefined || args === null || text === '') {
    // No arguments mean `{}`, unless the model never got to write them.
    return cutOff ? { ...call, malformedArgs: CUT_OFF } : call;
  }
  // Parsing rounds a very large integer, and a tool that was given a rounded id would act on the wrong thing.
  const isReadable = text !== undefined && !hasUnsafeInteger(text);
  const value: unknown = typeof args !== 'string' ? args : isReadable ? JSON.parse(text) : undefined;
  if (isStorable(value, MAX_DEPTH)) return { ...call, args: value ?? {} };
  return { ...call, malformedArgs: typeof args === 'string' ? args : '(nested too deeply, or out of range)' };
}

function isStorable(value: unknown, depth: number): value is Json {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return value !== undefined;
  return depth > 0 && Object.values(value).every((item) => isStorable(item, depth - 1));
}

/**
 * Removes repeats, since some gateways send one call several times, and the call must run once. Two calls are
 * the same when their id, name and arguments are. Calls without an id all stay, because they may be
 * deliberate repeats.
 */
export function withoutRepeatedCalls(parts: AssistantPart[]): AssistantPart[] {
  const groups = new Map<string, ToolCallPart[]>();
  for (const call of callsOf(parts).filter(({ id }) => id)) {
    const key = JSON.stringify([call.id, call.name]);
    const group = groups.get(key) ?? [];
    group.push(call);
    groups.set(key, group);
  }

  const originals = new Map<AssistantPart, ToolCallPart>();
  for (const group of groups.values()) if (group.length > 1) findRepeats(group, originals);

  // A signature may come with any of the copies, and must go back to the provider.
  const natives = new Map<AssistantPart, JsonObject>();
  for (const [{ native }, original] of originals)
    if (native) natives.set(original, { ...native, ...(natives.get(original) ?? original.native) });
  return parts.flatMap((part) => {
    const native = natives.get(part);
    return originals.has(part) ? [] : [native ? { ...part, native } : part];
  });
}

/** Maps each repeat to its original in `originals`. All of `calls` have the same id and name. */
function findRepeats(calls: ToolCallPart[], originals: Map<AssistantPart, ToolCallPart>): void {
  const filled = calls.find((call) => call.malformedArgs === undefined && textOf(call) !== '{}');
  const filledText = filled && withoutSpaces(JSON.stringify(filled.args));
  const firsts = new Map<string, ToolCallPart>();
  for (const call of calls) {
    const text = textOf(call);
    // A copy with empty arguments is a placeholder. A truncated copy is dropped too, or the model would be
    // asked to make the call again.
    const isBrokenOff = call.malformedArgs !== undefined && filledText?.startsWith(withoutSpaces(text));
    const isPartialCopy = text === '{}' || text === CUT_OFF || isBrokenOff;
    const original = (isPartialCopy && filled) || firsts.get(text === CUT_OFF ? '{}' : text);
    if (original) originals.set(call, original);
    else firsts.set(text, call);
  }
}

function textOf({ args, malformedArgs }: ToolCallPart): string {
  return malformedArgs ?? canonicalJson(args);
}

function withoutSpaces(text: string): string {
  return text.replace(/\s+/g, '');
}
