import { z } from 'zod';
import type { AgentSummary } from '../../../agent/define/agent-summary.js';
import { labelSchema } from '../../../agent/define/schemas.js';
import { isObject, type JsonSchema } from '../../../agent/types/json.js';
import { withPointerRefs } from '../../../schema/references.js';
import { toCheck } from '../../../schema/schema.js';
import { mapSubschemas } from '../../../schema/walk.js';
import { invalidInput } from '../../input/arguments.js';
import { defineMcpTool, type McpTool } from './tool.js';
import { statusView } from './views.js';
import { waitSecondsSchema, watchRun } from './watch-run.js';

export const AGENT_TOOL_PREFIX = 'run_';

/** MCP clients give up on a request after a minute by default, so the tool returns before that. */
const DEFAULT_SECONDS = 45;

/** Builds the tool that starts a run of this agent or flow. */
export function agentTool({
  name,
  description,
  flow,
  context: schema,
  contextRequired,
}: AgentSummary): McpTool {
  const field = flow ? 'input' : 'context';
  const input = z.strictObject({
    ...(!flow && { prompt: z.string().describe('The whole task. The agent sees nothing else.') }),
    [field]: contextRequired ? z.unknown().nonoptional('A value is required') : z.unknown().optional(),
    runId: labelSchema(200)
      .optional()
      .describe('An id for the run. The same id and input never start a second one.'),
    waitSeconds: waitSecondsSchema
      .default(DEFAULT_SECONDS)
      .describe('How long to wait for the run, which goes on after.'),
  }) as unknown as z.ZodType<
    { prompt?: string; runId?: string; waitSeconds: number } & Record<string, unknown>
  >;
  const mcpTool = defineMcpTool(
    {
      name: AGENT_TOOL_PREFIX + name,
      title: `Run ${name}`,
      description: `${description ? `${description}\n\n` : ''}Starts a durable run of the ${flow ? 'flow' : 'agent'} ${name}. Returns with its runId when it ends, needs a person, or has taken waitSeconds.`,
      // The agent's own tools are not known here, so the hints assume the worst.
      annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: false, openWorldHint: true },
      input,
    },
    async ({ prompt, runId: id, waitSeconds: seconds, [field]: context }, call) => {
      const checked = schema && context !== undefined ? await toCheck(schema, name)(context) : undefined;
      if (checked && !checked.ok)
        throw invalidInput(`"${name}" cannot take this ${field}: ${checked.problem}`);
      const run = await call.client.start(name, {
        id,
        prompt,
        context,
        metadata: { startedBy: call.by },
      });
      await call.progress(`Started run ${run.id}.`);
      const status = await watchRun(run, call, { seconds, after: 0 });
      return { value: statusView(status), failed: status.error !== undefined };
    },
  );
  const { inputSchema } = mcpTool.tool;
  const described = schema
    ? rebaseRefs(`#/properties/${field}`, withPointerRefs(schema))
    : { type: 'object' };
  inputSchema.properties = { ...inputSchema.properties, [field]: described } as typeof inputSchema.properties;
  return mcpTool;
}

/**
 * Rewrites the references of a schema that is embedded in another at `place`, since references start at the root.
 */
function rebaseRefs(place: string, schema: JsonSchema): JsonSchema {
  const moved = mapSubschemas(schema, (part) => (isObject(part) ? rebaseRefs(place, part) : part));
  const { $ref } = moved;
  return typeof $ref === 'string' && $ref.startsWith('#') ? { ...moved, $ref: place + $ref.slice(1) } : moved;
}
