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
  call: RouteContext<string, z.infer<typeof query>>,
  course: FollowPlan,
  parts: UiPart[] = [],
): Response {
  const writer = new ChunkWriter({ runId: course.runId, parts, text: call.query.text });
  return call.stream({
    headers: { [RUN_ID_HEADER]: course.runId, 'x-vercel-ai-ui-message-stream': 'v1' },
    async *frames(signal) {
      for await (const update of followChat(call.client, course, signal))
        for (const chunk of writer.write(update)) yield sseFrame(chunk);
      yield DONE;
    },
    failed: (refusal) => sseFrame(errorChunk(refusal)) + DONE,
  });
}

export const AI_SDK_ROUTES = [
  route({
    method: 'POST',
    path: '/v1/agents/{agent}/chat',
    id: 'sendToChat',
    summary: "Take a turn of the caller's conversation with an agent, for the AI SDK's useChat",
    role: 'run',
    query,
    body: chatRequestSchema,
    replies: { 200: STREAM },
    async handle(call) {
      const { request, parts } = readRequest(call.params.agent, call.body);
      const course = await applyChatRequest(call, request);
      if (course.turn !== request.turn)
        throw new HttpError(404, 'not_found', 'This chat has no such message to continue.');
      return respond(call, course, parts);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/agents/{agent}/chat/{chat}/stream',
    id: 'resumeChat',
    summary: "Stream the turn that is under way in one of the caller's chats, from its start",
    role: 'view',
    query,
    replies: { 200: STREAM, 204: { description: 'No turn is under way.' } },
    async handle(call) {
      const course = await findActiveTurn(call, call.params.agent, call.params.chat);
      return course ? respond(call, course) : new Response(null, { status: 204 });
    },
  }),
];
