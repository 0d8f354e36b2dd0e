import { onTestFinished, vi } from 'vitest';
import { Store } from '../../src/store/store.js';

const ROLLED_BACK = new Error('This transaction is rolled back on purpose.');

/**
 * Until the test ends, rolls each of this process's transactions back at its end, and then runs it again. The store does
 * the same after a lost connection, so a transaction must not change anything outside the store.
 */
export function repeatEveryWrite(): void {
  async function twice<Input, Result>(
    transact: (change: (input: Input) => Promise<Result>) => Promise<Result>,
    change: (input: Input) => Promise<Result>,
  ): Promise<Result> {
    await transact((input) => change(input).then(() => Promise.reject(ROLLED_BACK))).catch((error) => {
      if (error !== ROLLED_BACK) throw error;
    });
    return transact(change);
  }
  const { write, writeTree } = Store.prototype;
  const spies = [
    vi.spyOn(Store.prototype, 'write').mockImplementation(function (this: Store, change, lock) {
      return twice((each) => write.call(this, each, lock), change);
    }),
    vi.spyOn(Store.prototype, 'writeTree').mockImplementation(function (this: Store, runId, change, durable) {
      return twice((each) => writeTree.call(this, runId, each, durable), change);
    }),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
}
