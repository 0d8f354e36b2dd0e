import { hasUnsafeInteger, type Json } from '../../agent/types/json.js';
import { stringOf } from '../../agent/types/json-fields.js';
import type { AssistantPart, FinishReason, ToolCallPart } from '../../agent/types/messages.js';
import { MAX_DEPTH } from '../../schema/encode-value.js';
import { soleValueIn } from './call-arguments.js';

/** Stands as the `malformedArgs` of a call whose arguments never came. */
export const CUT_OFF = '(cut off)';

interface WrittenCall {
  id: unknown;
  name: unknown;
  /** JSON text or, from some servers, the value itself. */
  args: unknown;
  /** Whether the reply was stopped while this call was being written. */
  cutOff: boolean;
}

export function toolCall({ id, name, args, cutOff }: WrittenCall): ToolCallPart {
  const call = { type: 'tool-call', id: stringOf(id), name: stringOf(name), args: {} } as const;
  const text = typeof args === 'string' ? soleValueIn(args) : undefined;
  if (args === undefined || args === null || text === '') {
    // No arguments mean `{}`, unless the model never got to write them.
    return cutOff ? { ...call, malformedArgs: CUT_OFF } : call;
  }
  // A tool that was given a rounded id would act on the wrong thing.
  const isReadable = text !== undefined && !hasUnsafeInteger(text);
  const value: unknown = typeof args !== 'string' ? args : isReadable ? JSON.parse(text) : undefined;
  if (isStorable(value, MAX_DEPTH)) return { ...call, args: value ?? {} };
  return { ...call, malformedArgs: typeof args === 'string' ? args : '(nested too deeply, or out of range)' };
}

/** `stopped` is why the reply ended early, if it did. Servers differ in what they say when it did not. */
export function finishOf(parts: readonly AssistantPart[], stopped: FinishReason | undefined): FinishReason {
  return stopped ?? (parts.some((part) => part.type === 'tool-call') ? 'tool_calls' : 'stop');
}

function isStorable(value: unknown, depth: number): value is Json {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return value !== undefined;
  return depth > 0 && Object.values(value).every((item) => isStorable(item, depth - 1));
}
