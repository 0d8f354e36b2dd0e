/** Routes that start runs, and act on them. */
import { z } from 'zod';
import { jsonSchema, limitsSchema, sendSchema, startFields } from '../../agent/define/schemas.js';
import { RunError } from '../../agent/types/errors.js';
import type { Run, SentMessage } from '../../client/types.js';
import { badRequest, HttpError } from '../http-error.js';
import { failureSchema, runStatusSchema, usageSchema } from '../response-schemas.js';
import { type AnyRoute, type RouteContext, route } from '../route.js';
import { pollStatus, waitQuery } from './poll-status.js';

const KEY = {
  'Idempotency-Key':
    'The same caller with the same key and body gets the same run. With another body, it gets 409.',
};
const STARTED = { 201: { description: 'The run, new or found again.', schema: runStatusSchema } };
const ASKED = {
  202: { description: 'Temporal has the request. This is the run as it stands.', schema: runStatusSchema },
};

const id = z.string().optional();
const waiting = z.strictObject({ wait: waitQuery });

function keyOf({ request }: RouteContext): string | undefined {
  const key = request.headers.get('idempotency-key') ?? undefined;
  if (key === undefined || (key && key.length <= 256)) return key;
  throw badRequest('An Idempotency-Key must have 1 to 256 characters.');
}

/** The work is under way by now, so a caller who has too many streams gets the reply at once, and no refusal. */
function unheld(error: unknown): undefined {
  if (error instanceof HttpError && error.status === 429) return undefined;
  throw error;
}

async function started(call: RouteContext<string, { wait: number }>, run: Run): Promise<Response> {
  const location = `${call.baseUrl}/v1/runs/${encodeURIComponent(run.id)}`;
  const status = (await pollStatus(call, run, call.query.wait).catch(unheld)) ?? (await run.status());
  return Response.json(status, { status: 201, headers: { location } });
}

function request(verb: 'cancel' | 'interrupt' | 'finish', summary: string): AnyRoute {
  return route({
    method: 'POST',
    path: `/v1/runs/{run}/${verb}`,
    id: `${verb}Run`,
    summary,
    role: 'run',
    replies: ASKED,
    async handle({ access, params }) {
      const { run } = await access.run(params.run, 'run');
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
    role: 'run',
    headers: KEY,
    query: waiting,
    body: z.strictObject({ id, ...startFields }),
    replies: STARTED,
    async handle(call) {
      const { agent, id, ...input } = call.body;
      return started(call, await call.starts.run(agent, input, { id, key: keyOf(call) }));
    },
  }),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/messages',
    id: 'sendMessage',
    summary: 'Send a message to a conversation, or steer a run',
    role: 'run',
    query: z.strictObject({
      wait: waitQuery.describe('Seconds to hold the reply, until the message is answered.'),
    }),
    headers: { 'Idempotency-Key': "Stands for the message's id, when it has none." },
    body: sendSchema,
    replies: {
      200: {
        description: 'The turn that answered has ended, with an output or an error.',
        schema: z.object({
          ...{ messageId: z.string(), turn: z.int().optional(), usage: usageSchema },
          ...{ output: jsonSchema.optional(), error: failureSchema.optional() },
        }),
      },
      202: {
        description: 'It is accepted. Send it again with this id to wait for the answer.',
        schema: z.object({ messageId: z.string() }),
      },
    },
    async handle(call) {
      const { access, params, query, body, hold } = call;
      const { run } = await access.run(params.run, 'run');
      const key = keyOf(call);
      const id = body.id ?? (key && call.starts.messageId(key));
      const messageId = await run.post({ ...(body as SentMessage), id });
      const answerTo = (signal: AbortSignal) =>
        run.send({ ...(body as SentMessage), id: messageId }, { signal }).catch((error) => {
          if (!(error instanceof RunError)) throw error;
          return { messageId, usage: error.usage, error: { code: error.code, message: error.message } };
        });
      const answer = query.wait ? await hold(query.wait * 1000, answerTo).catch(unheld) : undefined;
      return answer ?? Response.json({ messageId }, { status: 202 });
    },
  }),
  request('cancel', 'Cancel a run'),
  request('interrupt', "Stop a conversation's turn"),
  request('finish', 'Complete a conversation, once it has answered the messages that it has'),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/fork',
    id: 'forkRun',
    summary: 'Start a run that shares the steps before `from`',
    role: 'run',
    headers: KEY,
    query: waiting,
    body: z.strictObject({
      id,
      from: z.int().positive().optional(),
      results: z.record(z.string(), jsonSchema).optional(),
      tools: z.enum(['live', 'recorded', 'recorded-or-live']).optional(),
      ...z
        .object(startFields)
        .pick({ model: true, instructions: true, settings: true, limits: true, metadata: true }).shape,
    }),
    replies: STARTED,
    handle: async (call) => started(call, await call.starts.fork(call.params.run, call.body, keyOf(call))),
  }),
  route({
    method: 'POST',
    path: '/v1/runs/{run}/retry',
    id: 'retryRun',
    summary: 'Resume a failed run at the step that failed',
    role: 'run',
    body: z.strictObject({ limits: limitsSchema.optional() }),
    replies: ASKED,
    async handle({ access, starts, params, body }) {
      const { run } = await access.run(params.run, 'run');
      starts.checkOverrides(body);
      await run.retry(body);
      return Response.json(await run.status(), { status: 202 });
    },
  }),
];
