import { z } from 'zod';
import { type ErrorCode, PerdureError } from './errors.js';
import type { Json, JsonObject } from './json.js';
import { type Duration, millisIn } from './policy.js';
import type { RunSettings } from './run-input.js';
import { describeIssues } from './schema.js';
import { encodeValue, REQUEST_DEPTH } from './values.js';

// These shapes check values that are JSON already, so they need not walk what is nested in them.
export const json = z.custom<Json>((value) => value !== undefined, 'A value is required');
const jsonObject = z.record(z.string(), json) as z.ZodType<JsonObject>;
const native = jsonObject.optional();
const count = z.int().nonnegative().nullish();

const citation = z.strictObject({
  url: z.string().optional(),
  title: z.string().optional(),
  quote: z.string().optional(),
  start: z.int().optional(),
  end: z.int().optional(),
});
const textPart = z.strictObject({
  type: z.literal('text'),
  text: z.string(),
  citations: z.array(citation).optional(),
  native,
});
const fileLink = z.strictObject({
  type: z.literal('file'),
  url: z.url({ protocol: /^https?$/ }),
  mediaType: z.string().min(3).optional(),
  name: z.string().optional(),
});
export const filePart = z.strictObject({
  type: z.literal('file'),
  mediaType: z.string().min(3),
  // One flat pattern: a grouped one overflows the stack on a large file.
  data: z.string().refine((data) => !/[^A-Za-z0-9+/=]/.test(data), 'Must be base64'),
  name: z.string().optional(),
  native,
});

const assistantPart = z.discriminatedUnion('type', [
  textPart,
  filePart,
  z.strictObject({ type: z.literal('reasoning'), text: z.string(), native }),
  z.strictObject({ type: z.literal('native'), native: jsonObject }),
  z.strictObject({
    type: z.literal('tool-call'),
    id: z.string(),
    name: z.string(),
    args: json,
    malformedArgs: z.string().optional(),
    providerId: z.string().optional(),
    native,
  }),
]);

const requestUsage = z.object({
  inputTokens: z.number().nonnegative(),
  outputTokens: z.number().nonnegative(),
  cacheReadTokens: z.number().nonnegative().optional(),
  cacheWriteTokens: z.number().nonnegative().optional(),
  costUsd: z.number().nonnegative().optional(),
});
const finishReason = z.enum(['stop', 'tool_calls', 'length', 'content_filter']);

const message = z.discriminatedUnion('role', [
  z.strictObject({ role: z.literal('system'), text: z.string() }),
  z.strictObject({
    role: z.literal('user'),
    parts: z.array(z.discriminatedUnion('type', [textPart, filePart])),
    correction: z.boolean().optional(),
  }),
  z.strictObject({
    role: z.literal('assistant'),
    parts: z.array(assistantPart),
    provider: z.string().optional(),
    model: z.string().optional(),
    responseId: z.string().optional(),
    finishReason: finishReason.optional(),
    usage: requestUsage.optional(),
  }),
  z.strictObject({
    role: z.literal('tool'),
    callId: z.string(),
    tool: z.string(),
    outcome: z.enum(['success', 'correction', 'failed', 'denied', 'skipped', 'interrupted']),
    content: json,
    files: z.array(filePart).optional(),
    replacedArgs: json.optional(),
  }),
]);

export const replyShape = z.object({
  parts: z.array(assistantPart),
  finishReason,
  usage: requestUsage.optional(),
  model: z.string().optional(),
  responseId: z.string().optional(),
  warnings: z.array(z.string()).optional(),
});

export const settingsShape = z.strictObject({
  maxTokens: z.int().positive().optional(),
  temperature: z.number().nonnegative().optional(),
  topP: z.number().min(0).max(1).optional(),
  stopSequences: z.array(z.string()).optional(),
  parallelToolCalls: z.boolean().optional(),
  seed: z.int().optional(),
  thinking: z
    .union(
      [
        z.boolean(),
        z.enum(['minimal', 'low', 'medium', 'high', 'max']),
        z.strictObject({ budgetTokens: z.int().positive() }),
      ],
      'Must be a boolean, "minimal", "low", "medium", "high", "max" or { budgetTokens }',
    )
    .optional(),
  cache: z.union([z.boolean(), z.literal('1h')], 'Must be a boolean or "1h"').optional(),
  stream: z.boolean().optional(),
  providerOptions: z.record(z.string(), jsonObject).optional(),
});

function isElapsedLimit(value: unknown): boolean {
  const millis = millisIn(value as Duration);
  return millis >= 1 && millis <= millisIn('3650d');
}

export const limitsShape = z.strictObject({
  requests: count,
  toolCalls: count,
  inputTokens: count,
  outputTokens: count,
  totalTokens: count,
  costUsd: z.number().nonnegative().nullish(),
  elapsed: z
    .custom<Duration>((value) => isElapsedLimit(value), 'Must be from 1 ms to 3,650 days, such as "10m"')
    .nullish(),
});

/** Everything that a run was started with. Two starts under one id must agree on all of it. */
export interface RunRequest extends RunSettings {
  agent: string;
  context?: Json;
}

export const requestShape: z.ZodType<RunRequest> = z
  .strictObject({
    agent: z.string().regex(/^[\w-]{1,64}$/, 'Must be the name of an agent'),
    prompt: z
      .union(
        [z.string(), z.array(z.union([z.string(), filePart, fileLink]))],
        'Must be text, or a list of texts and files',
      )
      .optional(),
    context: json.optional(),
    history: z.array(message).optional(),
    model: z.string().optional(),
    instructions: z.string().optional(),
    settings: settingsShape.optional(),
    limits: limitsShape.optional(),
  })
  .refine(
    ({ prompt = [], history = [] }) =>
      [prompt].flat().some((item) => typeof item !== 'string' || item.trim()) ||
      history.some(({ role }) => role === 'user'),
    { path: ['prompt'], message: 'A prompt that is not blank is required' },
  );

export function parseShape<T>(shape: z.ZodType<T>, value: unknown, what: string, code: ErrorCode): T {
  const result = shape.safeParse(value);
  if (result.success) return result.data;
  throw new PerdureError(code, `${what} is not valid: ${describeIssues(result.error.issues)}.`);
}

/** Checks what a caller starts a run with. A value that JSON would alter is refused, and not converted. */
export function toRequest(agent: string, input: object): RunRequest {
  const request = encodeValue({ ...input, agent }, "The run's input", {
    exact: true,
    maxDepth: REQUEST_DEPTH,
  });
  parseShape(requestShape, request, "The run's input", 'invalid_input');
  return request as unknown as RunRequest;
}
