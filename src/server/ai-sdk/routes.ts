import { z } from 'zod';
import { type FollowPlan, followChat } from '../chat/follow.js';
import { applyChatRequest, findActiveTurn, RUN_ID_HEADER } from '../chat/thread.js';
import { HttpError } from '../http-error.js';
import { type RouteContext, route } from '../route.js';
import { sseFrame } from '../streams.js';
import { ChunkWriter, errorChunk } from './chunks.js';
import { chatRequestSchema, readRequest, type UiPart } from './request.js';

const DONE = 'data: [DONE]\n\n';

const query = z.strictObject({
  text: z
    .enum(['live', 'final'])
    .default('live')
    .describe('With `final`, each reply is sent whole, so that none has to be withdrawn.'),
});

const STREAM = {
  description: `A UI message stream, until the turn ends or needs an answer. The header ${RUN_ID_HEADER} names the run.`,
  type: 'text/event-stream',
};

function respond(
  ctx: RouteContext<string, z.infer<typeof query>>,
  plan: FollowPlan,
  parts: UiPart[] = [],
): Response {
  const writer = new ChunkWriter({ runId: plan.runId, parts, text: ctx.query.text });
  return ctx.stream({
    headers: { [RUN_ID_HEADER]: plan.runId, 'x-vercel-ai-ui-message-stream': 'v1' },
    async *frames(signal) {
      for await (const update of followChat(ctx.client, plan, signal))
        for (const chunk of writer.write(update)) yield sseFrame(chunk);
      yield DONE;
    },
    failed: (error) => sseFrame(errorChunk(error)) + DONE,
  });
}

export const AI_SDK_ROUTES = [
  route({
    method: 'POST',
    path: '/v1/agents/{agent}/chat',
    id: 'sendToChat',
    summary: "Take a turn of the caller's conversation with an agent, for the AI SDK's useChat",
    role: 'start',
    query,
    body: chatRequestSchema,
    responses: { 200: STREAM },
    async handle(ctx) {
      const { request, parts } = readRequest(ctx.params.agent, ctx.body);
      const plan = await applyChatRequest(ctx, request);
      if (plan.turn !== request.turn)
        throw new HttpError(404, 'not_found', 'This chat has no such message to continue.');
      return respond(ctx, plan, parts);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/agents/{agent}/chat/{chat}/stream',
    id: 'resumeChat',
    summary: "Stream the turn that is under way in one of the caller's chats, from its start",
    role: 'view',
    query,
    responses: { 200: STREAM, 204: { description: 'No turn is under way.' } },
    async handle(ctx) {
      const plan = await findActiveTurn(ctx, ctx.params.agent, ctx.params.chat);
      return plan ? respond(ctx, plan) : new Response(null, { status: 204 });
    },
  }),
];
