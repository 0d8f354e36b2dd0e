import { z } from 'zod';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import type { OptionFields } from '../../schema/options.js';
import { parseOrThrow } from '../../schema/options.js';
import type { Limits } from '../loop/limits.js';
import type { BudgetOptions } from '../types/budgets.js';
import { PerdureError } from '../types/errors.js';
import { isObject, type Json, type JsonObject } from '../types/json.js';
import type { Prompt } from '../types/messages.js';
import type { ModelSettings } from '../types/model.js';
import { type Duration, millisIn } from '../types/policies.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Metadata, RunSettings } from './run-settings.js';

// These schemas check values that are already JSON, so they do not walk nested values.
export const jsonSchema = z.custom<Json>((value) => value !== undefined, 'A value is required');
const jsonObject = z.record(z.string(), jsonSchema) as z.ZodType<JsonObject>;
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
export const filePartSchema = z.strictObject({
  type: z.literal('file'),
  mediaType: z.string().min(3),
  // The pattern has no groups, because a grouped pattern overflows the stack on a large file.
  data: z.string().refine((data) => !/[^A-Za-z0-9+/=]/.test(data), 'Must be base64'),
  name: z.string().optional(),
  native,
});

const assistantPart = z.discriminatedUnion('type', [
  textPart,
  filePartSchema,
  z.strictObject({ type: z.literal('reasoning'), text: z.string(), native }),
  z.strictObject({ type: z.literal('native'), native: jsonObject }),
  z.strictObject({
    type: z.literal('tool-call'),
    id: z.string(),
    name: z.string(),
    args: jsonSchema,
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

export const messageSchema = z.discriminatedUnion('role', [
  z.strictObject({ role: z.literal('system'), text: z.string() }),
  z.strictObject({
    role: z.literal('user'),
    parts: z.array(z.discriminatedUnion('type', [textPart, filePartSchema])),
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
    content: jsonSchema,
    files: z.array(filePartSchema).optional(),
    replacedArgs: jsonSchema.optional(),
    failedSubAgent: z.string().optional(),
  }),
]);

export const replySchema = z.object({
  parts: z.array(assistantPart),
  finishReason,
  usage: requestUsage.optional(),
  model: z.string().optional(),
  responseId: z.string().optional(),
  warnings: z.array(z.string()).optional(),
});

export const settingsSchema = z.strictObject({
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
} satisfies OptionFields<ModelSettings>);

/** A duration that may exceed the limit of Node's timers, because Temporal runs the timer. */
export function longDuration(least: Duration) {
  const fits = (value: unknown) =>
    millisIn(value as Duration) >= millisIn(least) && millisIn(value as Duration) <= millisIn('3650d');
  return z
    .custom<Duration>(
      fits,
      `Must be one number with a unit (ms, s, m, h or d), such as "90m", from ${least} to 3,650 days`,
    )
    .meta({ anyOf: [{ type: 'number' }, { type: 'string', pattern: '^[0-9.]+(ms|s|m|h|d)$' }] })
    .nullish();
}

export const limitsSchema = z.strictObject({
  requests: count,
  toolCalls: count,
  inputTokens: count,
  outputTokens: count,
  totalTokens: count,
  costUsd: z.number().nonnegative().nullish(),
  elapsed: longDuration('1ms'),
  depth: z.int().min(0).max(20).optional(),
  onExceeded: z.enum(['fail', 'wait']).optional(),
} satisfies OptionFields<Limits>);

export const budgetOptionsSchema = z
  .strictObject({
    costUsd: z.number().nonnegative().optional(),
    totalTokens: z.int().nonnegative().optional(),
    per: z.enum(['day', 'month']),
    onExceeded: z.enum(['fail', 'wait']).optional(),
  } satisfies OptionFields<BudgetOptions>)
  .refine(
    ({ costUsd, totalTokens }) => (costUsd ?? totalTokens) !== undefined,
    'Needs costUsd or totalTokens',
  );

export const waitPolicySchema: z.ZodType<WaitPolicy> = z.strictObject({
  expiresAfter: longDuration('1ms'),
  onExpiry: z
    .union(
      [z.enum(['deny', 'approve', 'abort']), z.strictObject({ value: jsonSchema })],
      'Must be "deny", "approve", "abort" or { value }',
    )
    .optional(),
  remindEvery: longDuration('100ms'),
} satisfies OptionFields<WaitPolicy>);

/** Text that a database can index and a terminal can show. */
export function labelSchema(most: number) {
  const isPlain = (text: string) => text.isWellFormed() && !/\p{Cc}/u.test(text);
  return z.string().min(1).max(most).refine(isPlain, 'Must hold no control characters');
}

export const MAX_METADATA_NAMES = 64;
/** The most groups that one person can be in. */
export const MAX_GROUPS = 1000;

const metadataSchema: z.ZodType<Metadata> = z
  .record(
    labelSchema(100),
    z.union(
      [z.string().max(256), z.number(), z.boolean(), z.null()],
      'Must be text of up to 256 characters, a number, a boolean or null',
    ),
  )
  .refine(
    (given) => Object.keys(given).length <= MAX_METADATA_NAMES,
    `Must have at most ${MAX_METADATA_NAMES} names`,
  );

const prompt = z.union(
  [z.string(), z.array(z.union([z.string(), filePartSchema, fileLink]))],
  'Must be text, or a list of texts and files',
);
const NEEDS_PROMPT = { path: ['prompt'], message: 'A prompt that is not blank is required' };

function hasContent(given: Prompt = []): boolean {
  return [given].flat().some((item) => typeof item !== 'string' || item.trim());
}

// Other languages' SDKs send null for a field that is not set.
const messageFields = { id: labelSchema(200).nullish(), prompt, mode: z.enum(['queue', 'steer']).nullish() };

/** A message to a run, from a caller who may not say who the sender is. */
export const messageBodySchema = z
  .strictObject(messageFields)
  .refine((sent) => hasContent(sent.prompt), NEEDS_PROMPT);

/** A message to a run. */
export const sendSchema = z
  .strictObject({ ...messageFields, requester: labelSchema(200).nullish() })
  .refine((sent) => hasContent(sent.prompt), NEEDS_PROMPT);

/** Everything that a run was started with. Two starts under one id must agree on all of it. */
export interface RunRequest extends RunSettings {
  agent: string;
  context?: Json;
  fork?: ForkRequest;
}

/** What makes a run a fork. */
export interface ForkRequest {
  runId: string;
  from: number;
  instructions?: string;
  /** New results, by the ids of their calls. */
  results?: Record<string, Json>;
  tools?: 'live' | 'recorded' | 'recorded-or-live';
}

export const startFields = {
  agent: z.string().regex(/^[\w-]{1,64}$/, 'Must be the name of an agent'),
  prompt: prompt.optional(),
  context: jsonSchema.optional(),
  history: z.array(messageSchema).optional(),
  model: z.string().optional(),
  instructions: z.string().optional(),
  settings: settingsSchema.optional(),
  limits: limitsSchema.optional(),
  metadata: metadataSchema.optional(),
  requester: labelSchema(200).optional(),
  priority: z.int().min(1).max(5).optional(),
  fairness: z
    .strictObject({
      key: labelSchema(64).refine((key) => Buffer.byteLength(key) <= 64, 'Must take at most 64 bytes'),
      weight: z.number().min(0.001).max(1000).optional(),
    })
    .optional(),
  conversation: z.boolean().optional(),
} satisfies OptionFields<Omit<RunRequest, 'fork'>>;

export const runRequestSchema: z.ZodType<RunRequest> = z.strictObject({
  ...startFields,
  fork: z
    .strictObject({
      runId: z.string(),
      from: z.int().positive(),
      instructions: z.string().optional(),
      results: z.record(z.string(), jsonSchema).optional(),
      tools: z.enum(['live', 'recorded', 'recorded-or-live']).optional(),
    })
    .optional(),
});

/** Allows a missing prompt, because only a worker knows whether the agent is a flow, which needs none. */
const startSchema = z
  .strictObject(startFields)
  .refine((request) => request.prompt === undefined || !lacksPrompt(request), NEEDS_PROMPT);

export const promptedRequestSchema = runRequestSchema.refine(
  (request) => !lacksPrompt(request),
  NEEDS_PROMPT,
);

function lacksPrompt({ prompt, history = [] }: RunSettings): boolean {
  return !hasContent(prompt) && !history.some(({ role }) => role === 'user');
}

export function parseMetadata(given: unknown): Metadata {
  // JSON would drop an undefined label, and a filter on a missing tenant would then match every run.
  const unset = isObject(given) ? Object.keys(given).find((name) => given[name] === undefined) : undefined;
  if (unset !== undefined)
    throw new PerdureError('invalid_input', `The metadata is not valid: "${unset}" is undefined.`);
  return parseOrThrow(
    metadataSchema,
    encodeValue(given, 'The metadata', { exact: true }),
    'The metadata',
    'invalid_input',
  );
}

/** Leaves out the fields that are not set, so that policies can be merged by spreading them. */
export function parseWaitPolicy(what: string, policy: unknown): WaitPolicy | undefined {
  if (policy === undefined) return undefined;
  return parseOrThrow(
    waitPolicySchema,
    encodeValue(policy, what, { exact: true }),
    what,
    'invalid_definition',
  );
}

/** Checks the input that a caller starts a run with. A value that JSON would alter is rejected, not converted. */
export function toRequest(agent: string, input: object): RunRequest {
  const request = encodeValue({ ...input, agent }, "The run's input", {
    exact: true,
    maxDepth: REQUEST_DEPTH,
  });
  parseOrThrow(startSchema, request, "The run's input", 'invalid_input');
  return request as unknown as RunRequest;
}
