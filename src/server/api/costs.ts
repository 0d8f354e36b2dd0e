import { z } from 'zod';
import { knownUsage, roundUsd } from '../../agent/types/usage.js';
import type { RunSummary } from '../../client/types.js';
import { labelsFor, labelsQuery } from '../pages.js';
import { ok, type RouteContext, route, wholeNumberParam } from '../route.js';

const MAX_RUNS = 10_000;
const BATCH = 200;
const DAY_MS = 86_400_000;

const rowSchema = z.object({
  day: z.iso.date().describe('On which the runs began, in UTC.'),
  agent: z.string(),
  model: z.string(),
  requests: z.int(),
  inputTokens: z.int(),
  outputTokens: z.int(),
  costUsd: z.number().describe('Of the requests whose cost is known.'),
  unpricedRequests: z
    .int()
    .describe('The requests whose cost is not known. With any, costUsd is a lower bound.'),
});

type Row = z.infer<typeof rowSchema>;

function addRun(rows: Map<string, Row>, { startedAt, spending, ...run }: RunSummary): void {
  const day = startedAt.slice(0, 10);
  // A run that was stored before spending was recorded by model has only its total.
  for (const { agent, model, usage } of spending ?? [{ ...run, model: 'unknown' }]) {
    if (!usage.requests) continue;
    const key = JSON.stringify([day, agent, model]);
    const zeros = { requests: 0, inputTokens: 0, outputTokens: 0, costUsd: 0, unpricedRequests: 0 };
    const row = rows.get(key) ?? { day, agent, model, ...zeros };
    row.requests += usage.requests;
    const known = knownUsage(usage);
    row.inputTokens += known.inputTokens;
    row.outputTokens += known.outputTokens;
    row.costUsd = roundUsd(row.costUsd + known.costUsd);
    row.unpricedRequests += usage.unpricedRequests ?? 0;
    rows.set(key, row);
  }
}

/**
 * Adds up the runs that began on or after the day `since`. Returns false if it stopped before it had seen
 * them all.
 */
async function addRuns(
  { access, client, request, query }: RouteContext<string, { metadata?: string }>,
  since: string,
  rows: Map<string, Row>,
): Promise<boolean> {
  const metadata = labelsFor(access, query.metadata);
  for (
    let count = 0, after: string | undefined;
    count < MAX_RUNS && !request.signal.aborted;
    count += BATCH
  ) {
    // What a run has spent does not depend on whether its workflow is alive.
    const runs = await client.runs({ parent: null, metadata, limit: BATCH, after, confirm: false });
    const recent = runs.filter(({ startedAt }) => startedAt >= since);
    for (const run of recent) if (await access.canSeeRoot(run)) addRun(rows, run);
    // An imported run is listed among the newest although it is old, so one old run does not end the search.
    if (runs.length < BATCH || recent.length === 0) return true;
    after = runs.at(-1)?.id;
  }
  return false;
}

export const COST_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/costs',
    id: 'showCosts',
    summary: 'Add up what runs have cost, by day, agent and model',
    role: 'view',
    query: z.strictObject({
      days: wholeNumberParam(1, 366)
        .default(30)
        .describe('Count the runs that began in this many days, today included.'),
      metadata: labelsQuery,
    }),
    responses: ok(
      'The sums, oldest first.',
      z.object({
        items: z.array(rowSchema),
        since: z.iso.date(),
        complete: z
          .boolean()
          .describe('False when there are more than 10,000 runs, of which the newest are counted.'),
      }),
    ),
    async handle(ctx) {
      const since = new Date(Date.now() - (ctx.query.days - 1) * DAY_MS).toISOString().slice(0, 10);
      const rows = new Map<string, Row>();
      const complete = await addRuns(ctx, since, rows);
      return { items: [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row), since, complete };
    },
  }),
];
