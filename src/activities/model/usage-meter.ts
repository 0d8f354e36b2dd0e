import { ModelError } from '../../agent/types/errors.js';
import type { Model, ModelReply, ModelRequest } from '../../agent/types/model.js';
import { CHARACTERS_PER_TOKEN, charactersInParts, estimateRequest } from '../../agent/types/tokens.js';
import { UNPRICED, type UsageCounters } from '../../agent/types/usage.js';
import { priceOf } from '../../models/cost.js';

/** Measures one request's usage: as an estimate while it streams, and from the provider's figures when it has ended. */
export class UsageMeter {
  readonly #model: Model;
  readonly #inputTokens: number;
  readonly #price: { input: number; perOutputToken: number } | undefined;
  /** How many characters the model has streamed so far. */
  characters = 0;

  private constructor(model: Model, inputTokens: number, price?: { input: number; perOutputToken: number }) {
    this.#model = model;
    this.#inputTokens = inputTokens;
    this.#price = price;
  }

  static async for(model: Model, request: ModelRequest): Promise<UsageMeter> {
    const inputTokens = estimateRequest(request);
    const input = await priceOf(model, { inputTokens, outputTokens: 0 });
    const withOutput = input === null ? null : await priceOf(model, { inputTokens, outputTokens: 1000 });
    if (input === null || withOutput === null) return new UsageMeter(model, inputTokens);
    return new UsageMeter(model, inputTokens, { input, perOutputToken: (withOutput - input) / 1000 });
  }

  estimate(): UsageCounters {
    const outputTokens = Math.ceil(this.characters / CHARACTERS_PER_TOKEN);
    const cost = this.#price
      ? { costUsd: this.#price.input + this.#price.perOutputToken * outputTokens }
      : UNPRICED;
    return { requests: 1, inputTokens: this.#inputTokens, outputTokens, ...cost, estimated: true };
  }

  /** The usage to charge for a request that has failed or was aborted. */
  async failed(error: unknown, aborted: boolean): Promise<UsageCounters> {
    if (error instanceof ModelError && error.usage) return this.final({ usage: error.usage, parts: [] });
    if (this.characters > 0 || aborted) return this.estimate();
    // A request that the provider rejected or never received used no tokens. Any error other than a `ModelError` is
    // taken to have come before the request was sent.
    return error instanceof ModelError ? { requests: 1 } : {};
  }

  /** The usage to charge for a reply. If the provider reported none, the estimate is used and marked as a guess. */
  async final({ usage, model, parts }: Omit<ModelReply, 'finishReason'>): Promise<UsageCounters> {
    if (!usage) {
      this.characters = charactersInParts(parts);
      const { estimated: _, ...counts } = this.estimate();
      return {
        ...counts,
        tokensUnknown: true,
        unpricedRequests: 1,
        guessedInputTokens: counts.inputTokens,
        guessedOutputTokens: counts.outputTokens,
        guessedCostUsd: counts.costUsd ?? 0,
      };
    }
    const costUsd = await priceOf(this.#model, usage, model);
    return { requests: 1, ...usage, ...(costUsd === null ? UNPRICED : { costUsd }) };
  }
}
