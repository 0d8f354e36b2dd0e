import type { BatchLimits } from './embedder.js';

/** Cuts texts into batches, in order. A text that is over the limit by itself goes alone. */
export function toBatches(texts: readonly string[], limits: BatchLimits): string[][] {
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
export async function mapBounded<Item, Result>(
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
