/**
 * Web searches that OpenAI or Anthropic ran, which Perdure keeps as the provider's own blocks. A reply's
 * blocks refer to each other, so either all of them are translated or none is.
 */
import { isObject, type Json, type JsonObject } from '../../agent/types/json.js';
import { presentFields } from './provider-metadata.js';
import type { ResponsePart } from './schemas.js';

const tool_name = 'web_search';

type Builtin = Extract<ResponsePart, { tool_name: string }>;

export function isBuiltin(part: ResponsePart): part is Builtin {
  return part.part_kind === 'builtin-tool-call' || part.part_kind === 'builtin-tool-return';
}

export function areSearches(provider: string | undefined, parts: readonly ResponsePart[]): boolean {
  const plain = (part: Builtin) => part.tool_name === tool_name && part.tool_call_id;
  return (provider === 'openai' || provider === 'anthropic') && parts.filter(isBuiltin).every(plain);
}

/** OpenAI has one block for a call and its return, so the return is imported as undefined. */
export function importSearch(provider: string | undefined, part: Builtin): JsonObject | undefined {
  const id = part.tool_call_id ?? '';
  if (provider === 'anthropic') {
    if (part.part_kind === 'builtin-tool-return')
      return { type: 'web_search_tool_result', tool_use_id: id, content: part.content };
    return { type: 'server_tool_use', id, name: tool_name, input: argsOf(part) ?? {} };
  }
  if (part.part_kind === 'builtin-tool-return') return undefined;
  return presentFields({ type: 'web_search_call', id, status: 'completed', action: argsOf(part) });
}

/** Returns undefined for a block that is not a web search. */
export function exportSearch(provider: string | undefined, block: JsonObject): ResponsePart[] | undefined {
  const id = block.tool_use_id ?? block.id;
  if (typeof id !== 'string') return undefined;
  const shared = { tool_name, tool_call_id: id, provider_name: provider };
  const called = { part_kind: 'builtin-tool-call', ...shared } as const;
  const returned = { part_kind: 'builtin-tool-return', ...shared, outcome: 'success' } as const;
  const { type, name, input, action, content = null, status = 'completed' } = block;
  if (provider === 'openai' && type === 'web_search_call') {
    const { sources, ...args } = isObject(action) ? action : {};
    return [
      { ...called, id, args },
      { ...returned, content: presentFields({ status, sources }) ?? {} },
    ];
  }
  if (provider !== 'anthropic') return undefined;
  if (type === 'server_tool_use' && name === tool_name && isObject(input))
    return [{ ...called, args: input }];
  return type === 'web_search_tool_result' ? [{ ...returned, content }] : undefined;
}

function argsOf({ args }: { args?: string | JsonObject | null }): JsonObject | undefined {
  try {
    const value: Json | undefined = typeof args === 'string' ? JSON.parse(args) : args;
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
