import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import { isObject } from '../../agent/types/json.js';
import { parseOrThrow } from '../../schema/options.js';
import { describeIssues } from '../../schema/schema.js';
import { toHttpError } from '../http-error.js';
import { ok, route } from '../route.js';
import { sseFrame } from '../streams.js';
import { agentCard } from './card.js';
import { receiveMessage } from './messages.js';
import {
  type AgentRouteContext,
  cancelTask,
  followTask,
  listTasks,
  type OpenTask,
  openTask,
  waitForTask,
} from './tasks.js';
import {
  A2A_VERSION,
  listParams,
  RPC_ERROR_CODES,
  RpcError,
  rpcRequestSchema,
  sendParams,
  taskParams,
} from './wire.js';

type RpcRequest = z.infer<typeof rpcRequestSchema>;

const noPush = () => new RpcError('noPush', 'This server sends no push notifications.');

export const A2A_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/agents/{agent}/.well-known/agent-card.json',
    id: 'showAgentCard',
    summary: "Show an agent's A2A card",
    role: 'view',
    responses: ok(`An agent card of A2A ${A2A_VERSION}.`, z.looseObject({})),
    handle: async ({ access, params, baseUrl }) =>
      agentCard(await access.agent(params.agent, 'view'), baseUrl),
  }),
  route({
    method: 'POST',
    path: '/v1/agents/{agent}/a2a',
    id: 'callA2a',
    summary:
      'Call an agent over A2A. To send or cancel takes the role run, and to decide a wait takes approve',
    role: 'view',
    headers: { 'A2A-Version': `If it is given, it must be ${A2A_VERSION}.` },
    body: jsonSchema.describe('A JSON-RPC request.'),
    responses: ok(
      'A JSON-RPC response or, for SendStreamingMessage and SubscribeToTask, server-sent events that each hold one.',
      z.looseObject({ jsonrpc: z.literal('2.0') }),
    ),
    async handle(ctx) {
      const { data: request, error } = rpcRequestSchema.safeParse(ctx.body);
      try {
        if (error)
          throw new RpcError(
            'invalidRequest',
            `This is no JSON-RPC request: ${describeIssues(error.issues)}.`,
          );
        checkVersion(ctx, request);
        const result = await dispatch(ctx, request);
        return result instanceof Response ? result : { jsonrpc: '2.0', id: request.id, result };
      } catch (thrown) {
        const id = rpcRequestSchema.shape.id.safeParse(isObject(ctx.body) && ctx.body.id).data ?? null;
        return { jsonrpc: '2.0', id, error: toRpcError(thrown) };
      }
    },
  }),
];

function checkVersion({ request }: AgentRouteContext, { method }: RpcRequest): void {
  // Before A2A 1.0 this header did not exist, and methods had names such as `message/send`.
  const version = request.headers.get('a2a-version') || (method.includes('/') ? '0.3' : A2A_VERSION);
  if (!`${version}.`.startsWith(`${A2A_VERSION}.`))
    throw new RpcError('wrongVersion', `This server speaks only version ${A2A_VERSION} of A2A.`);
}

async function dispatch(ctx: AgentRouteContext, { id, method, params = {} }: RpcRequest): Promise<object> {
  const parse = <T>(schema: z.ZodType<T>) => parseOrThrow(schema, params, 'The "params"', 'invalid_input');
  switch (method) {
    case 'SendMessage':
    case 'SendStreamingMessage': {
      const { message, configuration } = parse(sendParams);
      if (configuration?.taskPushNotificationConfig) throw noPush();
      const task = await receiveMessage(ctx, message);
      const needsInput = () => task.view.waits.length > 0;
      if (method === 'SendStreamingMessage') return stream(ctx, id, task, { follow: !needsInput() });
      if (!configuration?.returnImmediately)
        await waitForTask(ctx, task, Number.POSITIVE_INFINITY, needsInput);
      return { task: task.view.task };
    }
    case 'GetTask':
      return (await openTask(ctx, parse(taskParams).id, 'view')).view.task;
    case 'SubscribeToTask': {
      const task = await openTask(ctx, parse(taskParams).id, 'view');
      if (task.view.ended) throw new RpcError('unsupported', 'The task has ended. GetTask has its result.');
      return stream(ctx, id, task, { follow: true });
    }
    case 'CancelTask':
      return cancelTask(ctx, parse(taskParams).id);
    case 'ListTasks':
      return listTasks(ctx, parse(listParams));
    case 'GetExtendedAgentCard':
      throw new RpcError('unsupported', 'There is no extended card.');
    default:
      if (method.includes('PushNotification')) throw noPush();
      throw new RpcError('unknownMethod', `There is no method ${JSON.stringify(method)}.`);
  }
}

function stream(
  ctx: AgentRouteContext,
  id: RpcRequest['id'],
  task: OpenTask,
  { follow }: { follow: boolean },
): Response {
  return ctx.stream({
    async *frames(signal) {
      yield sseFrame({ jsonrpc: '2.0', id, result: { task: task.view.task } });
      if (follow)
        for await (const result of followTask(task, signal)) yield sseFrame({ jsonrpc: '2.0', id, result });
    },
    failed: ({ message }) =>
      sseFrame(
        { jsonrpc: '2.0', id, error: { code: RPC_ERROR_CODES.internal, message } },
        { event: 'error' },
      ),
  });
}

/**
 * An invalid request gets a JSON-RPC error. An error of access or of the server is rethrown, and gets an HTTP
 * error.
 */
function toRpcError(error: unknown): { code: number; message: string } {
  if (error instanceof RpcError) return { code: error.code, message: error.message };
  // Nothing is reported here, since the handler reports any error that is rethrown.
  const { status, message } = toHttpError(error, () => undefined);
  if (status === 400 || status === 409) return { code: RPC_ERROR_CODES.invalidParams, message };
  throw error;
}
