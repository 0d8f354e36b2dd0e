/** Routes that read runs. */
import { z } from 'zod';
import { hasEnded } from '../../agent/types/waits.js';
import type { RunSummary } from '../../client/types.js';
import { badRequest } from '../http-error.js';
import { labelsFor, labelsQuery, MAX_PAGE, pageQuery, pageSchema, toPage, visiblePage } from '../pages.js';
import {
  eventSchema,
  RUN_STATES,
  runSchema,
  runStatusSchema,
  stepSchema,
  transcriptMessageSchema,
  waitSchema,
} from '../response-schemas.js';
import { booleanParam, ok, route, wholeNumberParam } from '../route.js';
import { sseFrame } from '../streams.js';
import { pollStatus, waitQuery } from './poll-status.js';

const offset = wholeNumberParam(0, 2 ** 31 - 1);

export const RUN_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/runs',
    id: 'listRuns',
    summary: 'List runs, newest first',
    role: 'view',
    query: z.strictObject({
      agent: z.string().min(1).optional(),
      state: z.enum(RUN_STATES).optional(),
      parent: z
        .string()
        .min(1)
        .optional()
        .describe("List this run's sub-agents, which are otherwise left out."),
      metadata: labelsQuery,
      ...pageQuery,
    }),
    responses: ok('A page of runs.', pageSchema(runSchema)),
    async handle({ access, client, request, query: { agent, state, parent, metadata: requested, ...page } }) {
      for (const id of [parent, page.after]) if (id !== undefined) await access.run(id, 'view');
      const { tenant: _, ...own } = labelsFor(access, requested);
      const metadata = parent === undefined ? labelsFor(access, requested) : own;
      const checked = new Map<string, boolean>();
      async function isVisible(run: RunSummary): Promise<boolean> {
        const visible = checked.get(run.id) ?? (parent !== undefined || (await access.canSeeRoot(run)));
        checked.set(run.id, visible);
        return visible;
      }
      // Temporal is not asked about the runs that the caller may not see.
      return visiblePage(
        page,
        request.signal,
        (next) =>
          client.runs({ ...next, agent, state, parent: parent ?? null, metadata, confirm: isVisible }),
        isVisible,
      );
    },
  }),
  route({
    method: 'GET',
    path: '/v1/runs/{run}',
    id: 'showRun',
    summary: "Show a run's state, usage, open waits and output",
    role: 'view',
    query: z.strictObject({ wait: waitQuery }),
    responses: ok('The run.', runStatusSchema),
    async handle(ctx) {
      const { run, status } = await ctx.access.run(ctx.params.run, 'view');
      return pollStatus(ctx, run, ctx.query.wait, status);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/runs/{run}/events',
    id: 'followRun',
    summary: "Follow a run's events",
    role: 'view',
    query: z.strictObject({
      after: offset.default(0).describe('Start after this offset.'),
      follow: booleanParam.default(true).describe('With false, stop at the end of what is logged so far.'),
    }),
    headers: { 'Last-Event-ID': 'Start after this offset. It outranks `after`.' },
    responses: {
      200: {
        description:
          'Each event has its offset as its id. One named `failure` holds an Error, and ends the stream.',
        type: 'text/event-stream',
        schema: eventSchema,
      },
      204: { description: 'The run has ended, and has no later event. An EventSource stops at this.' },
    },
    async handle({ access, params, query, request, stream }) {
      const { run, status } = await access.run(params.run, 'view');
      const after = offset.safeParse(request.headers.get('last-event-id') || query.after).data;
      if (after === undefined) throw badRequest("Last-Event-ID must be an event's offset.");
      if (after > status.lastEvent)
        throw badRequest(`Run "${run.id}" has no event ${after}. Its last is ${status.lastEvent}.`);
      if (after === status.lastEvent && hasEnded(status.state)) return new Response(null, { status: 204 });
      return stream({
        async *frames(signal) {
          for await (const event of run.events({ after, follow: query.follow, signal }))
            yield sseFrame(event, { id: event.offset });
        },
        failed: (error) => sseFrame(error, { event: 'failure' }),
      });
    },
  }),
  route({
    method: 'GET',
    path: '/v1/runs/{run}/messages',
    id: 'listMessages',
    summary: "Show a run's transcript",
    role: 'view',
    query: z.strictObject({
      limit: wholeNumberParam(1, MAX_PAGE).optional().describe('It is 50 if only `after` is given.'),
      after: offset.optional().describe('The `next` of the page before, which is a number of messages.'),
    }),
    responses: ok(
      'A page of its messages, oldest first. With neither `limit` nor `after`, all of them.',
      pageSchema(transcriptMessageSchema),
    ),
    async handle({ access, params, query }) {
      const { run } = await access.run(params.run, 'view');
      if (query.limit === undefined && query.after === undefined) return { items: await run.messages() };
      const { limit = 50, after = 0 } = query;
      return toPage(await run.messages({ limit, after }), limit, () => after + limit);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/runs/{run}/steps',
    id: 'listSteps',
    summary: "List a run's steps and calls, oldest first",
    role: 'view',
    query: z.strictObject({ limit: wholeNumberParam(1, MAX_PAGE).default(50), after: offset.optional() }),
    responses: ok('A page of steps.', pageSchema(stepSchema)),
    async handle({ access, params, query }) {
      const { run } = await access.run(params.run, 'view');
      return toPage(await run.steps(query), query.limit, ({ step }) => step);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/runs/{run}/waits',
    id: 'listWaitsOfRun',
    summary: 'List the waits of a run and its sub-agents',
    role: 'view',
    query: z.strictObject({
      all: booleanParam.default(false).describe('Also the past ones, with their decisions.'),
    }),
    responses: ok('All of them, oldest first.', pageSchema(waitSchema)),
    handle: async ({ access, params, query }) => ({
      items: await (await access.run(params.run, 'view')).run.waits(query),
    }),
  }),
];
