import { z } from 'zod';
import { parseOrThrow } from '../../agent/define/schemas.js';
import { ModelError } from '../../agent/types/errors.js';
import type { ConnectionOptions } from '../../models/connection.js';
import { priceOf } from '../../models/cost.js';
import type { KeyOption } from '../../models/keys.js';
import type { AiSdkEmbeddingModel } from '../../models/providers/ai-sdk/spec.js';
import { checkAllowed } from '../../models/resolve.js';
import { mapBounded, toBatches } from './batches.js';

export interface EmbedOptions extends ConnectionOptions {
  /** The length of each vector, for a model that can shorten them. */
  dimensions?: number;
  /** The most texts in one request, when that is fewer than the provider's limit. */
  batchSize?: number;
  signal?: AbortSignal;
}

/** A figure that is not known is `null`. */
export interface EmbedUsage {
  requests: number;
  inputTokens: number | null;
  costUsd: number | null;
}

const text = z
  .string()
  .refine((value) => value.trim(), 'Must not be blank')
  // Providers refuse half a surrogate pair, which cutting a document into pieces easily leaves.
  .transform((value) => value.toWellFormed());

const inputShape = z
  .strictObject({
    query: text.optional(),
    documents: z.array(text).min(1, 'Must hold at least one text').optional(),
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
  })
  .refine(
    ({ query, documents }) => (query === undefined) !== (documents === undefined),
    'Exactly one of query and documents is required',
  );

/**
 * Embeds a query, to compare with embedded documents. It makes one attempt: in a tool, Temporal retries.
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
    inputShape,
    input,
    'The input of embed',
    'invalid_input',
  );
  const { resolveEmbedder } = await import('./resolve.js');
  const embedder = await resolveEmbedder(model, connection);
  const id = `${embedder.provider}:${embedder.name}`;
  checkAllowed(id);

  const { limits } = embedder;
  const texts = query === undefined ? (documents ?? []) : [query];
  const job = { purpose: query === undefined ? 'document' : 'query', dimensions } as const;
  const batches = toBatches(texts, { ...limits, texts: Math.min(limits.texts, batchSize ?? limits.texts) });
  const replies = await mapBounded(batches, limits.concurrency, signal, async (batch, each) => {
    const { vectors, tokens } = await embedder.request(batch, job, each);
    return { vectors: checked(id, vectors, batch.length, dimensions), tokens };
  });

  const vectors = replies.flatMap((reply) => reply.vectors);
  const isCounted = replies.every(({ tokens }) => tokens !== undefined);
  const inputTokens = isCounted ? replies.reduce((sum, { tokens = 0 }) => sum + tokens, 0) : null;
  const costUsd = inputTokens === null ? null : await priceOf(embedder, { inputTokens, outputTokens: 0 });
  const usage = { requests: replies.length, inputTokens, costUsd };
  return query === undefined ? { vectors, usage } : { vector: vectors[0], usage };
}

/** A missing or odd vector would otherwise show up much later, as a search that finds the wrong text. */
function checked(id: string, vectors: unknown, count: number, dimensions: number | undefined): number[][] {
  const isVector = (value: unknown): value is number[] =>
    Array.isArray(value) && value.length > 0 && value.every(Number.isFinite);
  if (!Array.isArray(vectors) || vectors.length !== count || !vectors.every(isVector))
    throw new ModelError(`Model "${id}" did not send one vector for each of ${count} texts.`, {
      retryable: true,
    });
  const length = dimensions ?? vectors[0]?.length;
  const odd = vectors.find((vector) => vector.length !== length);
  if (!odd) return vectors;
  throw new ModelError(`Model "${id}" sent a vector of ${odd.length} dimensions, and not ${length}.`, {
    retryable: false,
  });
}
