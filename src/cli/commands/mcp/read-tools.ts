import { z } from 'zod';
import { labelSchema } from '../../../agent/define/schemas.js';
import { MAX_STEP } from '../../flags/common.js';
import { AGENT_TOOL_PREFIX } from './agent-tools.js';
import { defineMcpTool, type McpTool } from './tool.js';
import { pageOf, runView, statusView, stepView, truncate, waitView } from './views.js';
import { waitSecondsSchema, watchRun } from './watch-run.js';

export const NO_AGENTS_HINT =
  'No worker has announced agents on this task queue and store. Start one with "perdure worker FILE" or "perdure dev FILE", or add "--agents FILE" to "perdure mcp". If one is up, check that both have the same --home or --store, and the same --task-queue.';

const annotations = { readOnlyHint: true, openWorldHint: false };
const runId = labelSchema(500);
const limit = z.int().min(1).max(100).default(20);
const AFTER = 'The "next" of the page before.';
const after = runId.optional().describe(AFTER);

export const READ_TOOLS: readonly McpTool[] = [
  defineMcpTool(
    {
      name: 'list_agents',
      title: 'List agents',
      description:
        'Lists the agents and flows that can be run, each with its tool, or says why there are none.',
      annotations,
      input: z.strictObject({}),
    },
    async (_, { client }) => {
      const items = (await client.agents()).map(({ name, description, flow }) => ({
        name,
        flow,
        tool: AGENT_TOOL_PREFIX + name,
        description: truncate(description, 500),
      }));
      return { value: { items, hint: items.length ? undefined : NO_AGENTS_HINT } };
    },
  ),
  defineMcpTool(
    {
      name: 'list_runs',
      title: 'List runs',
      description: 'Lists runs, newest first.',
      annotations,
      input: z.strictObject({
        agent: labelSchema(64).optional(),
        state: z.enum(['running', 'waiting', 'completed', 'failed', 'cancelled']).optional(),
        parent: runId.optional().describe("List this run's sub-agents, which are otherwise left out."),
        limit,
        after,
      }),
    },
    async ({ parent = null, ...page }, { client }) => ({
      value: pageOf((await client.runs({ ...page, parent })).map(runView), page.limit, (run) => run.runId),
    }),
  ),
  defineMcpTool(
    {
      name: 'show_run',
      title: 'Show a run',
      description:
        "Shows a run's state, usage, open waits, and output or error. It can wait for the run first.",
      annotations,
      input: z.strictObject({
        runId,
        waitSeconds: waitSecondsSchema
          .default(0)
          .describe('How long to wait for the run to end, or to need a person.'),
        toEnd: z.boolean().default(false).describe('Keep waiting while a person decides.'),
      }),
    },
    async ({ runId, waitSeconds: seconds, toEnd }, call) => ({
      value: statusView(await watchRun(call.client.run(runId), call, { seconds, toEnd })),
    }),
  ),
  defineMcpTool(
    {
      name: 'list_waits',
      title: 'List waits',
      description: 'Lists what runs are waiting for a person to approve or answer, oldest first.',
      annotations,
      input: z.strictObject({ limit, after }),
    },
    async (page, { client }) => ({
      value: pageOf((await client.waits(page)).map(waitView), page.limit, (wait) => wait.waitId),
    }),
  ),
  defineMcpTool(
    {
      name: 'read_steps',
      title: "Read a run's steps",
      description:
        'Gives what the model said at each step of a run, with its calls and their results, oldest first.',
      annotations,
      input: z.strictObject({ runId, limit, after: z.int().min(0).max(MAX_STEP).optional().describe(AFTER) }),
    },
    async ({ runId, ...page }, { client }) => ({
      value: pageOf((await client.run(runId).steps(page)).map(stepView), page.limit, ({ step }) => step),
    }),
  ),
];
