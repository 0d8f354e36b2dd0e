import { z } from 'zod';
import type { AgentSummary } from '../../../agent/define/agent-summary.js';
import { labelSchema } from '../../../agent/define/schemas.js';
import { isObject, type JsonSchema } from '../../../agent/types/json.js';
import { withPointerRefs } from '../../../schema/references.js';
import { toCheck } from '../../../schema/schema.js';
import { mapSubschemas } from '../../../schema/walk.js';
import { invalid } from '../../input/arguments.js';
import { type Offer, offer } from './tool.js';
import { statusView } from './views.js';
import { secondsShape, watch } from './watch-run.js';

export const AGENT_PREFIX = 'run_';

/** Clients give up on a request after a minute, unless they are told otherwise. */
const DEFAULT_SECONDS = 45;

export function agentOffer({
  name,
  description,
  flow,
  context: schema,
  contextRequired,
}: AgentSummary): Offer {
  const field = flow ? 'input' : 'context';
  const input = z.strictObject({
    ...(!flow && { prompt: z.string().describe('The whole task. The agent sees nothing else.') }),
    [field]: contextRequired ? z.unknown().nonoptional('A value is required') : z.unknown().optional(),
    runId: labelSchema(200)
      .optional()
      .describe('An id for the run. The same id and input never start a second one.'),
    waitSeconds: secondsShape
      .default(DEFAULT_SECONDS)
      .describe('How long to wait for the run, which goes on after.'),
  }) as unknown as z.ZodType<
    { prompt?: string; runId?: string; waitSeconds: number } & Record<string, unknown>
  >;
  const made = offer(
    {
      name: AGENT_PREFIX + name,
      title: `Run ${name}`,
      description: `${description ? `${description}\n\n` : ''}Starts a durable run of the ${flow ? 'flow' : 'agent'} ${name}. Returns with its runId when it ends, needs a person, or has taken waitSeconds.`,
      // What an agent's own tools do is not known here.
      annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: false, openWorldHint: true },
      input,
    },
    async ({ prompt, runId: id, waitSeconds: seconds, [field]: context }, asking) => {
      const checked = schema && context !== undefined ? await toCheck(schema, name)(context) : undefined;
      if (checked && !checked.ok) throw invalid(`"${name}" cannot take this ${field}: ${checked.problem}`);
      const run = await asking.client.start(name, {
        id,
        prompt,
        context,
        metadata: { startedBy: asking.by },
      });
      await asking.progress(`Started run ${run.id}.`);
      const status = await watch(run, asking, { seconds, after: 0 });
      return { value: statusView(status), failed: status.error !== undefined };
    },
  );
  const { inputSchema } = made.tool;
  const described = schema ? movedTo(`#/properties/${field}`, withPointerRefs(schema)) : { type: 'object' };
  inputSchema.properties = { ...inputSchema.properties, [field]: described } as typeof inputSchema.properties;
  return made;
}

/** A schema's references point from its root, which is elsewhere once it is part of another. */
function movedTo(place: string, schema: JsonSchema): JsonSchema {
  const moved = mapSubschemas(schema, (part) => (isObject(part) ? movedTo(place, part) : part));
  const { $ref } = moved;
  return typeof $ref === 'string' && $ref.startsWith('#') ? { ...moved, $ref: place + $ref.slice(1) } : moved;
}
