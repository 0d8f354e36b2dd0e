/**
 * Extracts what is new in AG-UI's `RunAgentInput`: the user's last messages, tool results and resume entries.
 */
import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import { isObject } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import { parseOrThrow } from '../../schema/options.js';
import { type ClientAnswer, denial } from '../chat/answers.js';
import { fileFromUrl, idSchema, turnOf } from '../chat/content.js';
import type { ChatRequest } from '../chat/thread.js';
import type { CallerAnswer } from '../decisions.js';
import { badRequest } from '../http-error.js';
import { answerFromResume, resumeSchema } from './waits.js';

const MAX_NEW_MESSAGES = 100;

const messageSchema = z.looseObject({
  id: z.string(),
  role: z.string(),
  content: jsonSchema.optional(),
  toolCallId: z.string().optional(),
  error: z.string().optional(),
  toolCalls: z
    .array(z.looseObject({ id: z.string(), function: z.looseObject({ arguments: z.string() }) }))
    .optional(),
});

export const agUiInputSchema = z.object({
  threadId: idSchema,
  runId: idSchema,
  messages: z.array(messageSchema),
  tools: z
    .array(
      z.object({ name: z.string(), description: z.string().optional(), parameters: jsonSchema.optional() }),
    )
    .default([]),
  forwardedProps: jsonSchema.optional().describe("Its `context` is a new conversation's context."),
  resume: z.array(resumeSchema).max(1000).default([]),
});

export type AgUiInput = z.infer<typeof agUiInputSchema>;
export type ClientMessage = z.infer<typeof messageSchema>;

const contentSchema = z.array(
  z.discriminatedUnion('type', [
    z.object({ type: z.literal('text'), text: z.string() }),
    z.object({
      type: z.enum(['image', 'audio', 'video', 'document']),
      source: z.object({ type: z.enum(['data', 'url']), value: z.string(), mimeType: z.string().optional() }),
    }),
  ]),
);

export function toChatRequest(agent: string, input: AgUiInput): ChatRequest {
  const { messages, forwardedProps } = input;
  const lastReply = messages.findLastIndex(({ role }) => role === 'assistant');
  const newMessages = messages.slice(lastReply + 1).filter(isFromUser);
  if (newMessages.length > MAX_NEW_MESSAGES)
    throw badRequest(
      `A request may bring ${MAX_NEW_MESSAGES} new messages, and this has ${newMessages.length}.`,
    );
  return {
    agent,
    thread: input.threadId,
    context: isObject(forwardedProps) ? forwardedProps.context : undefined,
    tools: input.tools.map(({ parameters, ...tool }) => ({ ...tool, parameters: parameters ?? undefined })),
    messages: newMessages.map((message) => ({ id: message.id, prompt: promptOf(message) })),
    answers: [...messages.flatMap(answerFromToolResult), ...input.resume.map(answerFromResume)],
    turn: turnOf(messages.findLast(({ id }) => turnOf(id))?.id ?? ''),
    ownMessageIds: messages.filter(isFromUser).map(({ id }) => id),
  };
}

function isFromUser({ role }: ClientMessage): boolean {
  return role === 'user';
}

function promptOf({ id, content }: ClientMessage): Prompt {
  if (typeof content === 'string') return content;
  return parseOrThrow(contentSchema, content, `The content of message "${id}"`, 'invalid_input').map(
    (part) => {
      if (part.type === 'text') return part.text;
      const { type, value, mimeType } = part.source;
      return fileFromUrl(type === 'url' ? value : `data:;base64,${value}`, mimeType);
    },
  );
}

function answerFromToolResult(message: ClientMessage): ClientAnswer[] {
  const { role, toolCallId: callId, error } = message;
  if (role !== 'tool' || callId === undefined) return [];
  function answerTo(): CallerAnswer {
    if (error) return denial(error);
    const parts = [promptOf(message)].flat();
    if (parts.every((part) => typeof part === 'string')) return { value: parts.join('\n') };
    throw badRequest(`The result of call "${callId}" holds a file. A frontend tool's result must be text.`);
  }
  return [{ callId, answerTo }];
}
