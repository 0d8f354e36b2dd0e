import { setTimeout as sleep } from 'node:timers/promises';
import { PerdureError } from '../agent/types/errors.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { logAbout } from '../telemetry/instruments.js';
import type { StepContext } from './context/step-context.js';

const PAUSE_MS = { first: 100, longest: 2000 };

/**
 * Makes a write for work that has been paid for, whose result exists only in memory until the write succeeds. While the
 * store is unavailable, the write is retried for as long as the worker lives, and the attempt does not time out.
 *
 * An attempt that is aborted, as by a shutdown, stops waiting for the write. The write goes on without it.
 */
export function retryWrite<T>({ worker, token, run, ctx }: StepContext, write: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const fields = { step: ctx.step };
    async function untilWritten(): Promise<T> {
      for (let failures = 0; ; failures++) {
        try {
          const result = await write();
          if (failures) logAbout(run, 'warn', 'The store is back, and has the result', fields);
          return result;
        } catch (error) {
          if (!isStoreAway(error)) throw error;
          const details = { ...fields, reason: error.message };
          if (worker.store.isClosed) {
            logAbout(run, 'warn', 'A finished result is lost, because its worker has stopped', details);
            throw error;
          }
          if (!failures)
            logAbout(
              run,
              'warn',
              'The store is unavailable, so a finished result is kept in memory',
              details,
            );
          if (ctx.signal.aborted) reject(error);
        }
        await sleep(Math.min(PAUSE_MS.first * 2 ** failures, PAUSE_MS.longest), undefined, { ref: false });
      }
    }
    const held = { token };
    worker.heldResults.add(held);
    untilWritten()
      .finally(() => worker.heldResults.delete(held))
      .then(resolve, reject);
  });
}

/** Whether the attempt with this token has a finished result that the store has not taken yet. */
export function isHoldingResult({ heldResults }: StepContext['worker'], token: object | undefined): boolean {
  return [...heldResults].some((held) => held.token === token);
}

function isStoreAway(error: unknown): error is PerdureError {
  return (
    error instanceof PerdureError && error.code === 'store_unavailable' && !(error instanceof MissingKeyError)
  );
}
