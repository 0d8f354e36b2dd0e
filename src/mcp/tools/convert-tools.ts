import { type Schema as Draft, dereference } from '@cfworker/json-schema';
import type { RunContext } from '../../agent/define/context.js';
import { defineTool, type Tool } from '../../agent/define/tool.js';
import { toolName } from '../../agent/define/tool-names.js';
import { messageOf } from '../../agent/types/errors.js';
import { isObject, type JsonObject, type JsonSchema } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import type { Check } from '../../agent/types/schema-types.js';
import { exceededLimit } from '../../schema/limits.js';
import { toJsonSchemaCheck } from '../../schema/schema.js';
import type { DescribedTool, McpSettings } from '../options.js';
import type { ServerListing } from '../session/connection.js';
import { RESOURCE_TOOLS, type ResourceTool } from './resources.js';
import { toValue } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

export interface ConvertedTools {
  tools: { tool: Tool; described: DescribedTool }[];
  /** One text for each tool that was left out, with its name and the reason. */
  skipped: string[];
}

/** Converts a server's listing into Perdure tools. A tool that cannot be converted is skipped. */
export function convertTools(
  listing: ServerListing,
  settings: McpSettings,
  access: ServerAccess,
): ConvertedTools {
  const tools = new Map<string, ConvertedTools['tools'][number]>();
  const skipped = new Set<string>();
  function add(name: string, entry: Fields, run?: ResourceTool['run']): void {
    const described = {
      name,
      description: typeof entry.description === 'string' ? entry.description : undefined,
      annotations: (isObject(entry.annotations) ? entry.annotations : {}) as JsonObject,
    };
    try {
      tools.set(name, { described, tool: toTool(described, entry, settings, access, run) });
    } catch (error) {
      skipped.add(`the tool "${name}": ${messageOf(error)}`);
    }
  }

  for (const entry of listing.tools) {
    if (!isObject(entry) || typeof entry.name !== 'string' || !entry.name)
      skipped.add('a tool that has no name');
    // A server whose cursor repeats lists a page twice.
    else if (!tools.has(entry.name)) add(entry.name, entry);
  }
  for (const { entry, run } of settings.resources && listing.hasResources ? RESOURCE_TOOLS : []) {
    if (tools.has(entry.name)) skipped.add(`Perdure's "${entry.name}": the server has a tool of that name`);
    else add(entry.name, entry, run);
  }
  return { tools: [...tools.values()], skipped: [...skipped] };
}

function toTool(
  { name: tool, description, annotations }: DescribedTool,
  entry: Fields,
  settings: McpSettings,
  access: ServerAccess,
  run: ResourceTool['run'] | undefined,
): Tool {
  const { prefix, approvers, approval = approvers !== undefined, policy, taskQueue } = settings;
  if (isObject(entry.execution) && entry.execution.taskSupport === 'required') {
    throw new Error('it can only be run as an MCP task');
  }
  const inputSchema = usableSchema(entry.inputSchema ?? { type: 'object' });
  // An approval covers one call, so a tool with an approval rule is not repeatable, whatever its annotations
  // claim.
  const repeatable = !approval && (annotations.readOnlyHint === true || annotations.idempotentHint === true);
  const defined: Tool = defineTool({
    name: toolName(prefix, tool),
    description,
    // The server's schema is set below, since `defineTool` would reject oddities that a server's schema may
    // have.
    input: { type: 'object' },
    approval:
      typeof approval === 'function'
        ? (args: JsonObject, ctx: RunContext) => approval({ tool, args }, ctx)
        : approval,
    approvers:
      typeof approvers === 'function'
        ? (args: JsonObject, ctx: RunContext) => approvers({ tool, args }, ctx)
        : approvers,
    once: settings.once ?? !repeatable,
    policy,
    taskQueue,
    async execute(args, ctx) {
      if (run) return run(access, args, ctx);
      const params = { name: tool, arguments: args, _meta: { 'perdure/idempotencyKey': ctx.idempotencyKey } };
      return toValue(
        await sendRequest(access, { method: 'tools/call', params, inputSchema }, ctx, defined.runtime.once),
      );
    },
  });
  const onceIsChosen = settings.once !== undefined;
  const { $schema: _, ...parameters } = inputSchema;
  const spec = { ...defined.runtime.spec, parameters };
  const checkArgs = lenient(toJsonSchemaCheck(inputSchema));
  return { ...defined, runtime: { ...defined.runtime, spec, onceIsChosen, checkArgs } };
}

/**
 * Rejects only a schema that would harm every other tool too, by making a provider reject the whole request or
 * by blocking the worker.
 */
function usableSchema(schema: unknown): JsonSchema {
  if (!isObject(schema) || (schema.type ?? 'object') !== 'object') {
    throw new Error('its input schema does not describe an object');
  }
  const excess = exceededLimit(schema);
  if (excess) throw new Error(`its input schema ${excess}`);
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

/**
 * If the schema cannot be evaluated here, for example because its references form a cycle, validation is left
 * to the server.
 */
function lenient(check: Check): Check {
  return async (value) => {
    if (!isObject(value)) return { ok: false, problem: 'The arguments must be an object.' };
    return check(value).catch(() => ({ ok: true, value }));
  };
}
