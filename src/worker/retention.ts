import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../agent/types/errors.js';
import { collectGarbage } from '../store/maintenance/collect-garbage.js';
import { deleteTree, endedRoots, timeAgo, unpinAbandoned } from '../store/maintenance/deletion.js';
import { readSetting, writeSetting } from '../store/settings.js';
import type { Store } from '../store/store.js';

const LAST_PRUNED = 'pruned';
const DAY_MS = 86_400_000;
const CHECK_INTERVAL_MS = 10 * 60_000;

/**
 * Deletes expired runs periodically, and returns a function that stops doing so. Garbage collection reads the whole
 * store, so only one worker of a fleet prunes in each period. The period is a tenth of the retention, and at most a
 * day.
 */
export function startPruning(
  store: Store,
  retentionMs: number,
  warn: (message: string) => void,
): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const period = Math.min(Math.max(retentionMs / 10, 1000), DAY_MS);

  async function pruneIfDue(): Promise<void> {
    const due = await store.write(async (db) => {
      if (Date.now() - Number((await readSetting(db, LAST_PRUNED)) ?? 0) < period) return false;
      await writeSetting(db, LAST_PRUNED, String(Date.now()));
      return true;
    }, LAST_PRUNED);
    if (!due) return;
    try {
      const endedBefore = timeAgo(retentionMs);
      for await (const id of endedRoots(store, endedBefore)) {
        await sleep(0, undefined, { signal });
        await deleteTree(store, id, { endedBefore });
      }
      await unpinAbandoned(store, async () => true);
      await collectGarbage(store, { signal });
    } catch (error) {
      // Resetting the time lets the next worker prune at once, so that frequent deploys cannot postpone pruning
      // forever.
      await store.write((db) => writeSetting(db, LAST_PRUNED, '0'), LAST_PRUNED);
      throw error;
    }
  }

  const running = (async () => {
    while (!signal.aborted) {
      await pruneIfDue().catch(
        (error) => signal.aborted || warn(`Old runs could not be pruned: ${messageOf(error)}`),
      );
      await sleep(Math.min(period, CHECK_INTERVAL_MS), undefined, { signal, ref: false }).catch(
        () => undefined,
      );
    }
  })();
  return () => {
    stop.abort();
    return running;
  };
}
