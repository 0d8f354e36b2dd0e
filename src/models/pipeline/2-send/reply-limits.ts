/**
 * The limits that stop a reply which never ends. A reply that passes one is not asked for again, because the
 * provider would most likely send the same. A reply that is only slow is stopped by the policy's `timeout`.
 */
import { ModelError } from '../../../agent/types/errors.js';

const MIB = 2 ** 20;

const LIMITS = {
  /** A stream spends about 300 bytes on each token, and may repeat a generated image several times. */
  bytes: { most: 256 * MIB, text: '256 MiB' },
  /** The longest replies have a few hundred thousand tokens, and an event has at least one. */
  events: { most: 2_000_000, text: '2,000,000 events' },
  /** Some gateways write a generated image into the text. */
  characters: { most: 64_000_000, text: '64,000,000 characters of text, reasoning and arguments' },
  /** Bedrock's stream is made of frames, each of which starts with its own size. */
  frameBytes: { most: 32 * MIB, text: '32 MiB for one frame' },
};

/** An error may quote the request that it rejects. */
const MAX_ERROR_MIB = 8;

/** Returns a function that adds to one reply's total, and throws once the total is over the limit. */
export function replyCounter(kind: keyof typeof LIMITS): (amount: number) => void {
  const { most, text } = LIMITS[kind];
  let total = 0;
  return (amount) => {
    total += amount;
    if (total > most)
      throw new ModelError(`sent a reply that is larger than the limit of ${text}.`, { retryable: false });
  };
}

/** Reads the body of a response whose status is an error. A body that breaks off counts as empty. */
export async function readErrorBody({ status, body }: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of body ?? []) {
      size += chunk.length;
      if (size > MAX_ERROR_MIB * MIB) break;
      chunks.push(chunk);
    }
  } catch {
    return '';
  }
  if (size <= MAX_ERROR_MIB * MIB) return new TextDecoder().decode(Buffer.concat(chunks));
  throw new ModelError(
    `failed with status ${status}, and sent an error that is larger than the limit of ${MAX_ERROR_MIB} MiB.`,
    { status, retryable: false },
  );
}
