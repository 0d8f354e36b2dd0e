/** Pydantic AI's message JSON, as far as it is read. Unknown fields are allowed, since each release adds some. */
import { z } from 'zod';
import type { Json, JsonObject } from '../../agent/types/json.js';

// The input is JSON already, so these need not walk what is nested in them.
const json = z.custom<Json>((value) => value !== undefined, 'A value is required');
const object = z.record(z.string(), json) as z.ZodType<JsonObject>;
const text = z.string().nullish();
const count = z.number().nonnegative().nullish();

function byKind<Kinds extends readonly [z.core.$ZodTypeDiscriminable, ...z.core.$ZodTypeDiscriminable[]]>(
  field: string,
  kinds: Kinds,
) {
  return z.discriminatedUnion(field, kinds, {
    error: ({ code, input }) => {
      if (code !== 'invalid_union') return undefined;
      const kind = Reflect.get(Object(input), field);
      return kind === undefined ? 'it is missing' : `${JSON.stringify(kind)} is not a kind that belongs here`;
    },
  });
}

const binarySchema = z.object({
  kind: z.literal('binary'),
  data: z.string().refine((data) => !/[^\w+/=\r\n-]/.test(data), 'Must be base64'),
  media_type: z.string().min(3),
  identifier: text,
});
export type Binary = z.infer<typeof binarySchema>;

export const URL_KINDS = ['image-url', 'document-url', 'audio-url', 'video-url'] as const;

export const itemSchema = byKind('kind', [
  binarySchema,
  z.object({ kind: z.literal(URL_KINDS), url: z.string(), media_type: text }),
  z.object({ kind: z.literal('uploaded-file'), file_id: z.string(), provider_name: z.string() }),
  z.object({ kind: z.literal(['text-content', 'structured-content']), content: z.string() }),
  z.object({ kind: z.literal('cache-point') }),
]);

const speech = z.object({ part_kind: z.literal('speech'), transcript: text, audio: binarySchema.nullish() });
const compaction = z.object({ part_kind: z.literal('compaction'), content: text });
const textOrList = z.union([z.string(), z.array(json)], 'Must be text or a list');

const toolReturn = z.object({
  part_kind: z.literal('tool-return'),
  tool_name: z.string(),
  tool_call_id: text,
  content: json,
  outcome: z.enum(['success', 'failed', 'denied', 'interrupted', 'skipped', 'retried']).default('success'),
  metadata: json.optional(),
});
export type ToolReturn = z.infer<typeof toolReturn>;

export const requestPartSchema = byKind('part_kind', [
  z.object({ part_kind: z.literal('system-prompt'), content: z.string(), scope: text }),
  z.object({ part_kind: z.literal('user-prompt'), content: textOrList }),
  toolReturn,
  z.object({
    part_kind: z.literal(['retry-prompt', 'retry-feedback']),
    content: textOrList,
    tool_name: text,
    tool_call_id: text,
  }),
  speech,
  compaction,
  z.object({ part_kind: z.literal('capability'), content: json, scope: text }),
  z.object({
    part_kind: z.literal([
      'instruction-baseline',
      'instruction-delta',
      'model-settings-delta',
      'tool-availability-delta',
      'capability-load-delta',
    ]),
  }),
]);

const citation = z.object({
  sources: z.array(z.object({ url: text, title: text, excerpts: z.array(z.string()).default([]) })),
  anchor: z.object({ kind: text, start: z.int(), end: z.int() }).nullish(),
});
export type PydanticCitation = z.infer<typeof citation>;

const metadataFields = { id: text, signature: text, provider_name: text, provider_details: object.nullish() };

export const responsePartSchema = byKind('part_kind', [
  z.object({
    part_kind: z.literal('text'),
    content: z.string(),
    citations: z.array(citation).nullish(),
    ...metadataFields,
  }),
  z.object({ part_kind: z.literal('thinking'), content: z.string(), ...metadataFields }),
  z.object({
    part_kind: z.literal(['tool-call', 'builtin-tool-call']),
    tool_name: z.string(),
    tool_call_id: text,
    args: z.union([z.string(), object], 'Must be JSON text, an object or null').nullish(),
    ...metadataFields,
  }),
  toolReturn.extend({ part_kind: z.literal('builtin-tool-return'), ...metadataFields }),
  z.object({ part_kind: z.literal('file'), content: binarySchema, ...metadataFields }),
  speech.extend(metadataFields),
  compaction.extend(metadataFields),
]);
export type ResponsePart = z.infer<typeof responsePartSchema>;

const response = z.object({
  kind: z.literal('response'),
  parts: z.array(object),
  model_name: text,
  provider_name: text,
  provider_response_id: text,
  vendor_id: text,
  finish_reason: text,
  provider_details: object.nullish(),
  vendor_details: object.nullish(),
  metadata: object.nullish(),
  usage: z
    .object({
      input_tokens: count,
      output_tokens: count,
      request_tokens: count,
      response_tokens: count,
      cache_read_tokens: count,
      cache_write_tokens: count,
      cost: z.coerce.number().nonnegative().nullish(),
    })
    .nullish(),
});
export type PydanticResponse = z.infer<typeof response>;

export const messagesSchema = z.array(
  byKind('kind', [z.object({ kind: z.literal('request'), parts: z.array(object) }), response]),
  'they must be a list of requests and responses',
);

/**
 * Data that Pydantic AI has no field for is exported under the key `perdure`, in the fields that Pydantic AI
 * leaves to applications. This lets a transcript be exported and imported without loss.
 */

/**
 * The extras in a part's `provider_details`: the fields that would otherwise be imported differently. Null
 * removes a field.
 */
export const partExtrasSchema = z.object({
  id: z.string().optional(),
  providerId: text,
  name: text,
  native: object.nullish(),
});

/** The extras in a response's `metadata`. */
export const replyExtrasSchema = z.object({
  provider: z.string().optional(),
  blocks: z.array(z.object({ at: z.int().nonnegative(), native: object })).default([]),
});

/** The extras in a tool return's `metadata`. `json` says that the content is the result's JSON text. */
export const resultExtrasSchema = z.object({ replacedArgs: json.optional(), json: z.boolean().optional() });
