import { type Schema as Draft, dereference } from '@cfworker/json-schema';
import type { RunContext } from '../../agent/define/context.js';
import { defineTool, type Tool } from '../../agent/define/tool.js';
import { toolName } from '../../agent/define/tool-names.js';
import { messageOf } from '../../agent/types/errors.js';
import { isObject, type JsonObject, type JsonSchema } from '../../agent/types/json.js';
import type { Check } from '../../agent/types/schema-types.js';
import { toJsonSchemaCheck } from '../../schema/schema.js';
import type { DescribedTool, Settings } from '../options.js';
import type { Fields, ServerListing } from '../session/connection.js';
import { RESOURCE_TOOLS, type ResourceTool } from './resources.js';
import { toValue } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

export interface ConvertedTools {
  tools: { tool: Tool; described: DescribedTool }[];
  /** For each tool that was left out, which and why. */
  skipped: string[];
}

/** Turns a server's descriptions into tools. */
export function convertTools(offer: ServerListing, settings: Settings, line: ServerAccess): ConvertedTools {
  const tools = new Map<string, ConvertedTools['tools'][number]>();
  const skipped = new Set<string>();
  function add(name: string, entry: Fields, run?: ResourceTool['run']): void {
    const described = {
      name,
      description: typeof entry.description === 'string' ? entry.description : undefined,
      annotations: (isObject(entry.annotations) ? entry.annotations : {}) as JsonObject,
    };
    try {
      tools.set(name, { described, tool: toTool(described, entry, settings, line, run) });
    } catch (error) {
      skipped.add(`the tool "${name}": ${messageOf(error)}`);
    }
  }

  for (const entry of offer.tools) {
    if (!isObject(entry) || typeof entry.name !== 'string' || !entry.name)
      skipped.add('a tool that has no name');
    // A server whose cursor repeats lists a page twice.
    else if (!tools.has(entry.name)) add(entry.name, entry);
  }
  for (const { entry, run } of settings.resources && offer.hasResources ? RESOURCE_TOOLS : []) {
    if (tools.has(entry.name)) skipped.add(`Perdure's "${entry.name}": the server has a tool of that name`);
    else add(entry.name, entry, run);
  }
  return { tools: [...tools.values()], skipped: [...skipped] };
}

function toTool(
  { name: tool, description, annotations }: DescribedTool,
  entry: Fields,
  settings: Settings,
  line: ServerAccess,
  run: ResourceTool['run'] | undefined,
): Tool {
  const { prefix, approval = false, policy, taskQueue } = settings;
  if (isObject(entry.execution) && entry.execution.taskSupport === 'required') {
    throw new Error('it can only be run as an MCP task');
  }
  const inputSchema = usableSchema(entry.inputSchema ?? { type: 'object' });
  // One approval covers one call, whatever the server claims.
  const repeatable = !approval && (annotations.readOnlyHint === true || annotations.idempotentHint === true);
  const defined: Tool = defineTool({
    name: toolName(prefix, tool),
    description,
    // The server's schema is put in below. It may be odd in ways for which a user's own would be refused.
    input: { type: 'object' },
    approval:
      typeof approval === 'function'
        ? (args: JsonObject, ctx: RunContext) => approval({ tool, args }, ctx)
        : approval,
    once: settings.once ?? !repeatable,
    policy,
    taskQueue,
    async execute(args, ctx) {
      if (run) return run(line, args, ctx);
      const params = { name: tool, arguments: args, _meta: { 'perdure/idempotencyKey': ctx.idempotencyKey } };
      return toValue(
        await sendRequest(line, { method: 'tools/call', params, inputSchema }, ctx, defined.runtime.once),
      );
    },
  });
  const onceIsChosen = settings.once !== undefined;
  const { $schema: _, ...parameters } = inputSchema;
  const spec = { ...defined.runtime.spec, parameters };
  const checkArgs = lenient(toJsonSchemaCheck(inputSchema));
  return { ...defined, runtime: { ...defined.runtime, spec, onceIsChosen, checkArgs } };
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

/** A schema that cannot be evaluated here, such as one whose references go round in a circle, is left to its server to enforce. */
function lenient(check: Check): Check {
  return async (value) => {
    if (!isObject(value)) return { ok: false, problem: 'The arguments must be an object.' };
    return check(value).catch(() => ({ ok: true, value }));
  };
}
