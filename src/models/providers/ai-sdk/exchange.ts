import { ModelError } from '../../../agent/types/errors.js';
import { fromThrown } from './failure.js';
import type { Line } from './fetch.js';
import { guessSecrets, reported } from './secrets.js';
import { Watch } from './watch.js';

/** A model that its user made, or a function that makes one on a line of Perdure's own. */
export type Source<M> = { given: M } | { open(line: Line): Promise<M> };

/** Runs `work` on a model once. Nothing leaves here that could hold a secret, and no socket stays open. */
export async function withModel<M extends object, T>(
  id: string,
  source: Source<M>,
  signal: AbortSignal | undefined,
  work: (model: M, line: Line) => Promise<T>,
): Promise<T> {
  const line: Line = { watch: new Watch(signal), secrets: [] };
  try {
    const model = 'given' in source ? source.given : await line.watch.race(source.open(line));
    try {
      return await work(model, line);
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof ModelError)) throw error;
      throw reported(id, error, 'given' in source ? await guessSecrets(model) : line.secrets);
    }
  } finally {
    line.watch.close();
  }
}

/** Calls into a provider package, whose errors are the only ones that are the model's. */
export async function inPackage<T>(
  { watch }: Line,
  answered: boolean,
  call: () => PromiseLike<T>,
): Promise<T> {
  try {
    return await watch.race(call());
  } catch (error) {
    throw fromThrown(watch.signal.aborted ? watch.signal.reason : error, answered);
  }
}
