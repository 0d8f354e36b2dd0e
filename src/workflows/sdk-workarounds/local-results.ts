import { CancellationScope, condition } from '@temporalio/workflow';

/** More than the longest chain of conditions in which each makes the next one true. */
const ROUNDS = 6;

/**
 * Gives the workflow the results of its local activities one at a time, each once it has done all that it can.
 *
 * When a workflow task has had to be renewed, a replay may deliver together results that first came apart, or with
 * that task's events. Without this, the workflow could then make other commands, and be stuck.
 */
export class LocalResults {
  #last: Promise<void> = Promise.resolve();

  async take<T>(result: Promise<T>): Promise<T> {
    try {
      return await result;
    } finally {
      this.#last = this.#last.then(untilQuiescent);
      await this.#last;
    }
  }
}

/** Conditions are looked at again only when no promise has anything left to do. */
export function untilQuiescent(): Promise<void> {
  return CancellationScope.nonCancellable(async () => {
    for (let round = 0; round < ROUNDS; round++) {
      let looks = 0;
      await condition(() => looks++ > 0);
    }
  });
}
