import { type Schema as Draft, dereference } from '@cfworker/json-schema';
import type { RunContext } from '../agent/context.js';
import { messageOf } from '../agent/errors.js';
import { isObject, type JsonObject, type JsonSchema } from '../agent/json.js';
import type { Check } from '../agent/schema.js';
import { defineTool, type Tool } from '../agent/tool.js';
import { toolName } from '../agent/tool-names.js';
import type { Call } from './connection.js';
import type { Settings } from './options.js';

export interface Listing {
  tools: Tool[];
  /** For each tool that was left out, which and why. */
  skipped: string[];
}

type Send = (call: Call, once: boolean) => Promise<unknown>;

/** Turns a server's descriptions into tools. */
export function toListing(described: unknown[], settings: Settings, send: Send): Listing {
  const tools = new Map<string, Tool>();
  const skipped = new Set<string>();
  for (const entry of described) {
    if (!isObject(entry) || typeof entry.name !== 'string' || !entry.name) {
      skipped.add('a tool that has no name');
      continue;
    }
    try {
      const tool = toTool(entry.name, entry, settings, send);
      // A server whose cursor repeats lists a page twice.
      if (!tools.has(tool.name)) tools.set(tool.name, tool);
    } catch (error) {
      skipped.add(`the tool "${entry.name}": ${messageOf(error)}`);
    }
  }
  return { tools: [...tools.values()], skipped: [...skipped] };
}

function toTool(tool: string, entry: Record<string, unknown>, settings: Settings, send: Send): Tool {
  const { prefix, approval, once, policy } = settings;
  if (isObject(entry.execution) && entry.execution.taskSupport === 'required') {
    throw new Error('it can only be run as an MCP task');
  }
  const defined: Tool = defineTool({
    name: toolName(prefix, tool),
    description: typeof entry.description === 'string' ? entry.description : undefined,
    input: usableSchema(entry.inputSchema ?? { type: 'object' }),
    approval:
      typeof approval === 'function'
        ? (args: JsonObject, ctx: RunContext) => approval({ tool, args }, ctx)
        : approval,
    once,
    policy,
    execute: (args, { idempotencyKey, signal }) =>
      send({ tool, args, idempotencyKey, signal }, defined.runtime.once),
  });
  return { ...defined, runtime: { ...defined.runtime, checkArgs: lenient(defined.runtime.checkArgs) } };
}

/** Refuses only what would make a provider refuse the whole request, and every other tool with it. */
function usableSchema(schema: unknown): JsonSchema {
  if (!isObject(schema) || (schema.type ?? 'object') !== 'object') {
    throw new Error('its input schema does not describe an object');
  }
  const known = dereference(structuredClone(schema) as Draft);
  for (const part of Object.values(known)) {
    if (
      typeof part === 'object' &&
      typeof part.$ref === 'string' &&
      !((part.__absolute_ref__ ?? '') in known)
    ) {
      throw new Error(`its input schema refers to ${part.$ref}, which it does not contain`);
    }
  }
  return schema;
}

/** A schema that cannot be evaluated here, such as one with a Python regex, is left to its server to enforce. */
function lenient(check: Check): Check {
  return async (value) => {
    if (!isObject(value)) return { ok: false, problem: 'The arguments must be an object.' };
    return check(value).catch(() => ({ ok: true, value }));
  };
}
