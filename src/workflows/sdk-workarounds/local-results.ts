import { CancellationScope, condition } from '@temporalio/workflow';

/** This must exceed the longest chain of conditions in which each condition makes the next one true. */
const ROUNDS = 6;

/**
 * Delivers the results of local activities one at a time. Each result waits until the workflow has done everything that
 * it can with the previous one.
 *
 * Temporal renews a workflow task whose local activities take long. A replay of such a task may deliver results
 * together that first arrived separately, or deliver them along with the task's events. Without this class, the
 * workflow could then issue different commands, and the run would be stuck on a nondeterminism error.
 */
export class LocalResults {
  #last: Promise<void> = Promise.resolve();

  async inOrder<T>(result: Promise<T>): Promise<T> {
    try {
      return await result;
    } finally {
      this.#last = this.#last.then(untilQuiescent);
      await this.#last;
    }
  }
}

/**
 * Resolves when the workflow can make no more progress by itself. This works because the SDK evaluates conditions again
 * only after all pending promise callbacks have run.
 */
export function untilQuiescent(): Promise<void> {
  return CancellationScope.nonCancellable(async () => {
    for (let round = 0; round < ROUNDS; round++) {
      let evaluations = 0;
      await condition(() => evaluations++ > 0);
    }
  });
}
