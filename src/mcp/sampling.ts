import { z } from 'zod';
import type { RunContext } from '../agent/define/context.js';
import type { Fields } from './connection.js';
import { toMessage } from './results.js';

const block = z.looseObject({ type: z.enum(['text', 'image', 'audio']) });

const requestShape = z.object({
  messages: z
    .array(z.object({ role: z.enum(['user', 'assistant']), content: z.union([block, z.array(block)]) }))
    .min(1),
  systemPrompt: z.string().nullish(),
  maxTokens: z.int().positive(),
  temperature: z.number().nullish(),
  stopSequences: z.array(z.string()).nullish(),
  tools: z.array(z.unknown()).max(0, 'Sampling with tools is not offered').nullish(),
});

const STOP_REASONS: Record<string, string> = { stop: 'endTurn', length: 'maxTokens' };

/** The model sees the server's messages and nothing of the run, whatever context the server asks for. */
export async function sample(params: unknown, ctx: RunContext): Promise<Fields> {
  const { messages, systemPrompt, maxTokens, temperature, stopSequences } = requestShape.parse(params);
  const { text, model, finishReason } = await ctx.requestModel({
    history: messages.map(toMessage),
    instructions: systemPrompt || undefined,
    settings: { maxTokens, temperature: temperature ?? undefined, stopSequences: stopSequences ?? undefined },
  });
  const stopReason = STOP_REASONS[finishReason] ?? finishReason;
  return { role: 'assistant', content: { type: 'text', text }, model, stopReason };
}
