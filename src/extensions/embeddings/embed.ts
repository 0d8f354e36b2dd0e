import { z } from 'zod';
import { ModelError } from '../../agent/types/errors.js';
import type { ModelConnectionOptions } from '../../models/connection.js';
import { priceOf } from '../../models/cost.js';
import type { KeyOption } from '../../models/keys.js';
import type { AiSdkEmbeddingModel } from '../../models/providers/ai-sdk/spec.js';
import { checkRequestsAllowed } from '../../models/resolve.js';
import type { OptionFields } from '../../schema/options.js';
import { parseOrThrow } from '../../schema/options.js';
import type { BatchLimits } from './embedder.js';

export interface EmbedOptions extends ModelConnectionOptions {
  /** The length of each vector, for a model that can shorten them. */
  dimensions?: number;
  /** The most texts in one request. It applies only if it is below the provider's limit. */
  batchSize?: number;
  signal?: AbortSignal;
}

/** A figure that is not known is `null`. */
export interface EmbedUsage {
  requests: number;
  inputTokens: number | null;
  costUsd: number | null;
}

const textSchema = z
  .string()
  .refine((value) => value.trim(), 'Must not be blank')
  // Providers reject a lone surrogate, which is easily left when a document is cut into pieces.
  .transform((value) => value.toWellFormed());

const inputSchema = z
  .strictObject({
    query: textSchema.optional(),
    documents: z.array(textSchema).min(1, 'Must hold at least one text').optional(),
    dimensions: z.int().positive().optional(),
    batchSize: z.int().positive().optional(),
    signal: z.instanceof(AbortSignal).optional(),
    apiKey: z
      .custom<KeyOption>(
        (value) => ['string', 'function'].includes(typeof value),
        'Must be a string or a function',
      )
      .optional(),
    baseUrl: z.string().optional(),
    headers: z.record(z.string(), z.string()).optional(),
  } satisfies OptionFields<EmbedOptions & { query: unknown; documents: unknown }>)
  .refine(
    ({ query, documents }) => (query === undefined) !== (documents === undefined),
    'Exactly one of query and documents is required',
  );

/**
 * Embeds a query, to compare with embedded documents. It makes one attempt. Inside a tool, Temporal retries a
 * failure.
 *
 * @example
 * const { vector } = await embed('openai:text-embedding-3-small', { query: 'How do refunds work?' });
 */
export function embed(
  model: string | AiSdkEmbeddingModel,
  input: EmbedOptions & { query: string; documents?: never },
): Promise<{ vector: number[]; usage: EmbedUsage }>;
/**
 * Embeds documents, in as many requests as the provider's limits need. The vectors keep their order.
 *
 * @example
 * const { vectors, usage } = await embed('cohere:embed-v4.0', { documents: pages });
 */
export function embed(
  model: string | AiSdkEmbeddingModel,
  input: EmbedOptions & { documents: readonly string[]; query?: never },
): Promise<{ vectors: number[][]; usage: EmbedUsage }>;
export async function embed(
  model: string | AiSdkEmbeddingModel,
  input: unknown,
): Promise<{ vector?: number[]; vectors?: number[][]; usage: EmbedUsage }> {
  const { query, documents, dimensions, batchSize, signal, ...connection } = parseOrThrow(
    inputSchema,
    input,
    'The input of embed',
    'invalid_input',
  );
  const { resolveEmbedder } = await import('./resolve.js');
  const embedder = await resolveEmbedder(model, connection);
  const id = `${embedder.provider}:${embedder.name}`;
  checkRequestsAllowed(id);

  const { limits } = embedder;
  const texts = query === undefined ? (documents ?? []) : [query];
  const task = { purpose: query === undefined ? 'document' : 'query', dimensions } as const;
  const batches = toBatches(texts, { ...limits, texts: Math.min(limits.texts, batchSize ?? limits.texts) });
  const replies = await mapBounded(batches, limits.concurrency, signal, async (batch, each) => {
    const { vectors, tokens } = await embedder.request(batch, task, each);
    return { vectors: checkVectors(id, vectors, batch.length, dimensions), tokens };
  });

  const vectors = replies.flatMap((reply) => reply.vectors);
  const isCounted = replies.every(({ tokens }) => tokens !== undefined);
  const inputTokens = isCounted ? replies.reduce((sum, { tokens = 0 }) => sum + tokens, 0) : null;
  const costUsd = inputTokens === null ? null : await priceOf(embedder, { inputTokens, outputTokens: 0 });
  const usage = { requests: replies.length, inputTokens, costUsd };
  return query === undefined ? { vectors, usage } : { vector: vectors[0], usage };
}

/**
 * Checks the vectors at once, since a missing or malformed vector would otherwise show up much later, as a
 * wrong search result.
 */
function checkVectors(
  id: string,
  vectors: unknown,
  count: number,
  dimensions: number | undefined,
): number[][] {
  const isVector = (value: unknown): value is number[] =>
    Array.isArray(value) && value.length > 0 && value.every(Number.isFinite);
  if (!Array.isArray(vectors) || vectors.length !== count || !vectors.every(isVector))
    throw new ModelError(`Model "${id}" did not send one vector for each of ${count} texts.`, {
      retryable: true,
    });
  const length = dimensions ?? vectors[0]?.length;
  const wrongLength = vectors.find((vector) => vector.length !== length);
  if (!wrongLength) return vectors;
  throw new ModelError(
    `Model "${id}" sent a vector of ${wrongLength.length} dimensions, and not ${length}.`,
    {
      retryable: false,
    },
  );
}

/** Cuts texts into batches, in order. A text that exceeds the limit by itself gets its own batch. */
function toBatches(texts: readonly string[], limits: BatchLimits): string[][] {
  const batches: string[][] = [];
  let bytes = 0;
  for (const text of texts) {
    const size = Buffer.byteLength(text);
    const last = batches.at(-1);
    const fits = last && last.length < limits.texts && bytes + size <= limits.bytes;
    if (fits) last.push(text);
    else batches.push([text]);
    bytes = fits ? bytes + size : size;
  }
  return batches;
}

/** Maps a few items at a time, and keeps their order. The first failure aborts the rest. */
async function mapBounded<Item, Result>(
  items: readonly Item[],
  concurrency: number,
  caller: AbortSignal | undefined,
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  caller?.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const forward = () => controller.abort(caller?.reason);
  caller?.addEventListener('abort', forward);

  const results: Result[] = [];
  const queue = items.entries();
  async function drain(): Promise<void> {
    for (const [index, item] of queue) {
      signal.throwIfAborted();
      results[index] = await work(item, signal);
    }
  }
  await Promise.all(
    Array.from({ length: concurrency }, () => drain().catch((error) => controller.abort(error))),
  );
  caller?.removeEventListener('abort', forward);
  signal.throwIfAborted();
  return results;
}
