/** Takes from a `useChat` request what is new: the user's last message, or the answers in an assistant's. */
import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import { parseOrThrow } from '../../schema/options.js';
import { type ClientAnswer, denial } from '../chat/answers.js';
import { fileFromUrl, idSchema, turnOf } from '../chat/content.js';
import type { ChatRequest, NewMessage } from '../chat/thread.js';
import { badRequest, HttpError } from '../http-error.js';

/** Begins the id of a tool part that stands for a wait, and for no call of the thread's own. */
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

const marks = z
  .object({ perdure: z.object({ step: z.int().optional(), withdrawn: z.boolean().optional() }).optional() })
  .optional();

const partSchema = z.object({
  type: z.string(),
  text: z.string().optional(),
  providerMetadata: marks,
  url: z.string().optional(),
  mediaType: z.string().optional(),
  filename: z.string().optional(),
  toolCallId: z.string().optional(),
  state: z.string().optional(),
  input: jsonSchema.optional(),
  output: jsonSchema.optional(),
  errorText: z.string().optional(),
  providerExecuted: z.boolean().optional(),
  callProviderMetadata: marks,
  approval: z
    .object({ id: idSchema, approved: z.boolean().optional(), reason: z.string().max(10_000).optional() })
    .optional(),
});

export type UiPart = z.infer<typeof partSchema>;

/** Also gives the parts of the assistant's message that the response is to continue, if there is one. */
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
  const common = { agent, thread, context, tools, refuseBehindWaits: true };
  if (role === 'user')
    return { request: { ...common, messages: [toMessage(id, parts)], answers: [], mine: [id] }, parts: [] };
  const turn = turnOf(id);
  if (role !== 'assistant' || !turn)
    throw badRequest("The last message must be the user's, or an assistant's that this server has written.");
  return { request: { ...common, messages: [], answers: parts.flatMap(answerIn), turn, mine: [] }, parts };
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

function answerIn(part: UiPart): ClientAnswer[] {
  const { toolCallId: callId, state, approval, output = null, errorText, providerExecuted } = part;
  if (state === 'approval-responded' && approval?.approved !== undefined) {
    const { id: waitId, approved, reason: note } = approval;
    return [{ waitId, answerTo: () => (approved ? { approved, note } : denial(note)) }];
  }
  if (!callId || providerExecuted || (state !== 'output-available' && state !== 'output-error')) return [];
  const subject = callId.startsWith(WAIT_PART) ? { waitId: callId.slice(WAIT_PART.length) } : { callId };
  return [{ ...subject, answerTo: () => (state === 'output-error' ? denial(errorText) : { value: output }) }];
}
