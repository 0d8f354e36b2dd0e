export type Purpose = 'query' | 'document';

/** What every request of one `embed` call shares. */
export interface EmbedTask {
  purpose: Purpose;
  dimensions: number | undefined;
}

/** The most that one request may hold, and how many may be under way. */
export interface BatchLimits {
  texts: number;
  /**
   * The most bytes of UTF-8. A token is never shorter than a byte, so a limit in tokens can be used here
   * unchanged.
   */
  bytes: number;
  concurrency: number;
}

export interface EmbedReply {
  /** The vectors as the provider sent them, unchecked. */
  vectors: unknown;
  tokens: number | undefined;
}

/** One embedding model. `request` makes one attempt, and throws `ModelError` when that fails. */
export interface Embedder {
  provider: string;
  name: string;
  limits: BatchLimits;
  request(texts: string[], task: EmbedTask, signal: AbortSignal): Promise<EmbedReply>;
}

export const DEFAULT_BATCH_LIMITS: BatchLimits = {
  texts: 96,
  bytes: Number.POSITIVE_INFINITY,
  concurrency: 4,
};
