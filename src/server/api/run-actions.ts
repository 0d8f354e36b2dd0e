/** Routes that start runs, and act on them. */
import { z } from 'zod';
import { jsonSchema, limitsSchema, messageBodySchema, startFields } from '../../agent/define/schemas.js';
import { RunError } from '../../agent/types/errors.js';
import type { Run, SentMessage } from '../../client/types.js';
import { badRequest, HttpError } from '../http-error.js';
import { failureSchema, runStatusSchema, usageSchema } from '../response-schemas.js';
import { type AnyRoute, type RouteContext, route } from '../route.js';
import { pollStatus, waitQuery } from './poll-status.js';

const IDEMPOTENCY_HEADER = {
  'Idempotency-Key':
    'The same caller with the same key and body gets the same run. With another body, it gets 409.',
};
const STARTED = { 201: { description: 'The run, new or found again.', schema: runStatusSchema } };
const ACCEPTED = {
  202: { description: 'Temporal has the request. This is the run as it stands.', schema: runStatusSchema },
};

const id = z.string().optional();
const longPollQuery = z.strictObject({ wait: waitQuery });

function idempotencyKeyOf({ request }: RouteContext): string | undefined {
  const key = request.headers.get('idempotency-key') ?? undefined;
  if (key === undefined || (key && key.length <= 256)) return key;
  throw badRequest('An Idempotency-Key must have 1 to 256 characters.');
}

/**
 * The work has already begun, so a caller with too many streams gets an immediate response instead of an
 * error.
 */
function ignoreStreamLimit(error: unknown): undefined {
  if (error instanceof HttpError && error.status === 429) return undefined;
  throw error;
}

async function startedResponse(ctx: RouteContext<string, { wait: number }>, run: Run): Promise<Response> {
  const location = `${ctx.baseUrl}/v1/runs/${encodeURIComponent(run.id)}`;
  const status =
    (await pollStatus(ctx, run, ctx.query.wait).catch(ignoreStreamLimit)) ?? (await run.status());
  return Response.json(status, { status: 201, headers: { location } });
}

function actionRoute(verb: 'cancel' | 'interrupt' | 'finish', summary: string): AnyRoute {
  return route({
    method: 'POST',
    path: `/v1/runs/{run}/${verb}`,
    id: `${verb}Run`,
    summary,
    role: 'start',
    responses: ACCEPTED,
    async handle({ access, params }) {
      const { run } = await access.run(params.run, verb);
      await run[verb]();
      return Response.json(await run.status(), { status: 202 });
    },
  });
}

export const ACTION_ROUTES = [
  route({
    method: 'POST',
    path: '/v1/runs',
    id: 'startRun',
    summary: 'Start a run or a conversation',
    role: 'start',
    headers: IDEMPOTENCY_HEADER,
    query: longPollQuery,
    body: z.strictObject({ id, ...startFields }).omit({ requester: true }),
    responses: STARTED,
    async handle(ctx) {
      const { agent, id, ...input } = ctx.body;
      return startedResponse(ctx, await ctx.starter.run(agent, input, { id, key: idempotencyKeyOf(ctx) }));
    },
  }),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/messages',
    id: 'sendMessage',
    summary: 'Send a message to a conversation, or steer a run',
    role: 'start',
    query: z.strictObject({
      wait: waitQuery.describe('Seconds to hold the reply, until the message is answered.'),
    }),
    headers: { 'Idempotency-Key': "Stands for the message's id, when it has none." },
    body: messageBodySchema,
    responses: {
      200: {
        description: 'The turn that answered has ended, with an output or an error.',
        schema: z.object({
          messageId: z.string(),
          turn: z.int().optional(),
          usage: usageSchema,
          output: jsonSchema.optional(),
          error: failureSchema.optional(),
        }),
      },
      202: {
        description: 'It is accepted. Send it again with this id to wait for the answer.',
        schema: z.object({ messageId: z.string() }),
      },
    },
    async handle(ctx) {
      const { access, params, query, body, longPoll } = ctx;
      const { run } = await access.run(params.run, 'send');
      const key = idempotencyKeyOf(ctx);
      const id = body.id ?? (key && ctx.starter.messageId(key));
      const messageId = await run.post({ ...(body as SentMessage), id, requester: access.caller.name });
      const answerTo = (signal: AbortSignal) =>
        run.send({ ...(body as SentMessage), id: messageId }, { signal }).catch((error) => {
          if (!(error instanceof RunError)) throw error;
          return { messageId, usage: error.usage, error: { code: error.code, message: error.message } };
        });
      const answer = query.wait
        ? await longPoll(query.wait * 1000, answerTo).catch(ignoreStreamLimit)
        : undefined;
      return answer ?? Response.json({ messageId }, { status: 202 });
    },
  }),
  actionRoute('cancel', 'Cancel a run'),
  actionRoute('interrupt', "Stop a conversation's turn"),
  actionRoute('finish', 'Complete a conversation, once it has answered the messages that it has'),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/fork',
    id: 'forkRun',
    summary: 'Start a run that shares the steps before `from`',
    role: 'run',
    headers: IDEMPOTENCY_HEADER,
    query: longPollQuery,
    body: z.strictObject({
      id,
      from: z.int().positive().optional(),
      results: z.record(z.string(), jsonSchema).optional(),
      tools: z.enum(['live', 'recorded', 'recorded-or-live']).optional(),
      ...z
        .object(startFields)
        .pick({ model: true, instructions: true, settings: true, limits: true, metadata: true }).shape,
    }),
    responses: STARTED,
    handle: async (ctx) =>
      startedResponse(ctx, await ctx.starter.fork(ctx.params.run, ctx.body, idempotencyKeyOf(ctx))),
  }),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/retry',
    id: 'retryRun',
    summary: 'Resume a failed run at the step that failed',
    role: 'run',
    body: z.strictObject({ limits: limitsSchema.optional() }),
    responses: ACCEPTED,
    async handle({ access, starter, params, body }) {
      const { run } = await access.run(params.run, 'retry');
      starter.checkOverrides(body);
      await run.retry(body);
      return Response.json(await run.status(), { status: 202 });
    },
  }),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/compensate',
    id: 'compensateRun',
    summary: 'Undo the calls of a failed or cancelled run, the last first',
    role: 'operate',
    responses: ACCEPTED,
    async handle({ access, params }) {
      const { run } = await access.run(params.run, 'compensate');
      await run.compensate({ wait: false });
      return Response.json(await run.status(), { status: 202 });
    },
  }),
];
