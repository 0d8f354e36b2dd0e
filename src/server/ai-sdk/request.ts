/**
 * Extracts what is new in a `useChat` request: the user's last message, or the answers in an assistant's
 * message.
 */
import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import { parseOrThrow } from '../../schema/options.js';
import { type ClientAnswer, denial } from '../chat/answers.js';
import { fileFromUrl, idSchema, turnOf } from '../chat/content.js';
import type { ChatRequest, NewMessage } from '../chat/thread.js';
import { badRequest, HttpError } from '../http-error.js';

/** The prefix of the id of a tool part that represents a wait, and not one of the thread's own calls. */
export const WAIT_PART = 'wait-';

const messageSchema = z.object({ id: z.string(), role: z.string(), parts: z.array(jsonSchema) });

export const chatRequestSchema = z.object({
  id: idSchema.describe("The chat's id."),
  messages: z
    .array(messageSchema)
    .min(1)
    .describe('Only the last is read, or the one that `messageId` names.'),
  trigger: z.enum(['submit-message', 'regenerate-message']).optional(),
  messageId: z.string().nullish(),
  context: jsonSchema.optional().describe("A new conversation's context."),
  tools: z
    .array(jsonSchema)
    .optional()
    .describe('Tools that the page runs: `{ name, description, parameters }`.'),
});

const providerMetadataSchema = z
  .object({ perdure: z.object({ step: z.int().optional(), withdrawn: z.boolean().optional() }).optional() })
  .optional();

const partSchema = z.object({
  type: z.string(),
  text: z.string().optional(),
  providerMetadata: providerMetadataSchema,
  url: z.string().optional(),
  mediaType: z.string().optional(),
  filename: z.string().optional(),
  toolCallId: z.string().optional(),
  state: z.string().optional(),
  input: jsonSchema.optional(),
  output: jsonSchema.optional(),
  errorText: z.string().optional(),
  providerExecuted: z.boolean().optional(),
  callProviderMetadata: providerMetadataSchema,
  approval: z
    .object({ id: idSchema, approved: z.boolean().optional(), reason: z.string().max(10_000).optional() })
    .optional(),
});

export type UiPart = z.infer<typeof partSchema>;

/**
 * Also returns the parts of the assistant's message that the response continues, if there is such a message.
 */
export function readRequest(
  agent: string,
  { id: thread, messages, trigger, messageId, context, tools }: z.infer<typeof chatRequestSchema>,
): { request: ChatRequest; parts: UiPart[] } {
  if (trigger === 'regenerate-message') {
    const reason = 'A reply cannot be regenerated, since its tools may have had effects. Send a new message.';
    throw new HttpError(400, 'unsupported', reason);
  }
  const {
    id = '',
    role,
    parts: given,
  } = messages.find(({ id }) => id === messageId) ?? messages.at(-1) ?? {};
  const parts = parseOrThrow(z.array(partSchema), given, `The parts of message "${id}"`, 'invalid_input');
  const common = { agent, thread, context, tools, rejectIfWaiting: true };
  if (role === 'user')
    return {
      request: { ...common, messages: [toMessage(id, parts)], answers: [], ownMessageIds: [id] },
      parts: [],
    };
  const turn = turnOf(id);
  if (role !== 'assistant' || !turn)
    throw badRequest("The last message must be the user's, or an assistant's that this server has written.");
  return {
    request: { ...common, messages: [], answers: parts.flatMap(answerFromPart), turn, ownMessageIds: [] },
    parts,
  };
}

function toMessage(id: string, parts: readonly UiPart[]): NewMessage {
  const prompt = parts.map(({ type, text, url, mediaType, filename }) => {
    if (type === 'text' && text !== undefined) return text;
    if (type === 'file' && url !== undefined) return fileFromUrl(url, mediaType, filename);
    throw badRequest(
      `A user's message takes parts with text or a file, and not this ${JSON.stringify(type)} part.`,
    );
  });
  return { id, prompt };
}

function answerFromPart(part: UiPart): ClientAnswer[] {
  const { toolCallId: callId, state, approval, output = null, errorText, providerExecuted } = part;
  if (state === 'approval-responded' && approval?.approved !== undefined) {
    const { id: waitId, approved, reason: note } = approval;
    return [{ waitId, answerTo: () => (approved ? { approved, note } : denial(note)) }];
  }
  if (!callId || providerExecuted || (state !== 'output-available' && state !== 'output-error')) return [];
  const subject = callId.startsWith(WAIT_PART) ? { waitId: callId.slice(WAIT_PART.length) } : { callId };
  return [{ ...subject, answerTo: () => (state === 'output-error' ? denial(errorText) : { value: output }) }];
}
