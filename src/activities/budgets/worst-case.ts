/**
 * Works out the most that a model request can use, before it is sent.
 *
 * No tokenizer makes more than one token of a byte, so the input counts as its size in bytes. That is about four times
 * too much, which only matters close to the cap. The output is bounded by `maxTokens`, which is set here if it is not.
 */
import type { Budget, BudgetAmount } from '../../agent/types/budgets.js';
import type { Message } from '../../agent/types/messages.js';
import type { Model, ModelRequest } from '../../agent/types/model.js';
import { roundUsd } from '../../agent/types/usage.js';
import { contextWindowOf, priceOf } from '../../models/cost.js';

/** What a provider adds to a request: its chat template, and its instructions for using tools. */
const FRAMING_TOKENS = 1000;
/** Providers scale an image down, so its size in bytes says little about its tokens. */
const IMAGE_TOKENS = 10_000;
/** The `maxTokens` of a request that sets none. Near the cap it is lowered to what is left, down to `least`. */
const OUTPUT_TOKENS = { usual: 16_384, least: 2048 };

export class WorstCase {
  readonly #inputTokens: number;
  readonly #price: { input: number; perOutputToken: number } | undefined;
  readonly #output: { usual: number; least: number };

  private constructor(
    inputTokens: number,
    request: ModelRequest,
    price?: { input: number; perOutputToken: number },
  ) {
    const { maxTokens, thinking } = request.settings;
    const thinkingTokens = typeof thinking === 'object' ? thinking.budgetTokens : 0;
    this.#inputTokens = inputTokens;
    this.#price = price;
    this.#output = {
      usual: maxTokens ?? OUTPUT_TOKENS.usual + thinkingTokens,
      least: maxTokens ?? OUTPUT_TOKENS.least + thinkingTokens,
    };
  }

  static async of(model: Model, request: ModelRequest): Promise<WorstCase> {
    const { messages, ...rest } = request;
    const bytes = messages.reduce((sum, message) => sum + tokensIn(message), FRAMING_TOKENS + bytesIn(rest));
    const inputTokens = Math.min(bytes, (await contextWindowOf(model)) ?? bytes);
    // Writing to a provider's cache can cost more than plain input.
    const prices = await Promise.all([
      priceOf(model, { inputTokens, outputTokens: 0 }),
      priceOf(model, { inputTokens, outputTokens: 0, cacheWriteTokens: inputTokens }),
      priceOf(model, { inputTokens, outputTokens: 1_000_000 }),
    ]);
    const [plain, cached, withOutput] = prices;
    if (plain === null || withOutput === null) return new WorstCase(inputTokens, request);
    const price = { input: Math.max(plain, cached ?? 0), perOutputToken: (withOutput - plain) / 1_000_000 };
    return new WorstCase(inputTokens, request, price);
  }

  get isPriced(): boolean {
    return this.#price !== undefined;
  }

  /** The `maxTokens` to send the request with. It does not fit if even the least is more than the budget has left. */
  maxTokensUnder({ costUsd, totalTokens, spent }: Budget): number {
    const { input = 0, perOutputToken = 0 } = this.#price ?? {};
    const byTokens =
      totalTokens === undefined ? Infinity : totalTokens - spent.totalTokens - this.#inputTokens;
    const byCost =
      costUsd === undefined || !perOutputToken
        ? Infinity
        : (costUsd - spent.costUsd - input) / perOutputToken;
    return Math.max(this.#output.least, Math.floor(Math.min(this.#output.usual, byTokens, byCost)));
  }

  amountWith(maxTokens: number): BudgetAmount {
    const { input = 0, perOutputToken = 0 } = this.#price ?? {};
    return {
      costUsd: roundUsd(input + perOutputToken * maxTokens),
      totalTokens: this.#inputTokens + maxTokens,
    };
  }
}

function bytesIn(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

function tokensIn(message: Message): number {
  if (message.role === 'system') return bytesIn(message);
  const parts = message.role === 'tool' ? (message.files ?? []) : message.parts;
  const rest = message.role === 'tool' ? bytesIn({ ...message, files: undefined }) : 0;
  return parts.reduce((sum: number, part) => {
    if (part.type !== 'file' || part.mediaType.startsWith('text/')) return sum + bytesIn(part);
    return (
      sum + (part.mediaType.startsWith('image/') ? IMAGE_TOKENS : Math.max(IMAGE_TOKENS, part.data.length))
    );
  }, rest);
}
