import { hasUnsafeInteger, type Json } from '../agent/json.js';
import type { AssistantPart, FinishReason, ToolCallPart } from '../agent/messages.js';
import { MAX_DEPTH } from '../agent/values.js';
import { stringOf } from './fields.js';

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
  if (args === undefined || args === null || (typeof args === 'string' && !args.trim())) {
    // No arguments mean `{}`, unless the model never got to write them.
    return cutOff ? { ...call, malformedArgs: '(cut off)' } : call;
  }
  const value = typeof args === 'string' ? parse(args) : args;
  // A tool that was given a rounded id would act on the wrong thing.
  const rounded = typeof args === 'string' && hasUnsafeInteger(args);
  if (!rounded && isStorable(value, MAX_DEPTH)) return { ...call, args: value ?? {} };
  return { ...call, malformedArgs: typeof args === 'string' ? args : '(nested too deeply, or out of range)' };
}

/** `stopped` is why the reply ended early, if it did. Servers differ in what they say when it did not. */
export function finishOf(parts: readonly AssistantPart[], stopped: FinishReason | undefined): FinishReason {
  return stopped ?? (parts.some((part) => part.type === 'tool-call') ? 'tool_calls' : 'stop');
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function isStorable(value: unknown, depth: number): value is Json {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return value !== undefined;
  return depth > 0 && Object.values(value).every((item) => isStorable(item, depth - 1));
}
