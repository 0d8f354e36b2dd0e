import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextPass } from 'node:timers/promises';
import type Sqlite from 'better-sqlite3';

interface QueuedWrite {
  /** Applies the change, and returns a function that resolves the caller's promise. */
  apply(): Promise<() => void>;
  reject(error: unknown): void;
  durable: boolean;
}

/**
 * Returns a function that writes with group commit. A commit blocks the thread until the disk answers, so the
 * writes that arrive in one pass of the event loop share one transaction.
 *
 * A write that throws is rolled back alone. No write is reported as done, or is seen by a read, before the
 * whole group has been committed.
 *
 * @param exclusively Runs its argument while nothing else uses the connection.
 */
export function groupCommit(file: Sqlite.Database, exclusively: (use: () => Promise<void>) => Promise<void>) {
  const queue: QueuedWrite[] = [];

  async function applyInSavepoint({ apply, reject }: QueuedWrite): Promise<() => void> {
    file.exec('SAVEPOINT write');
    try {
      const report = await apply();
      file.exec('RELEASE write');
      return report;
    } catch (error) {
      // Some errors, such as a full disk, undo the whole transaction.
      if (!file.inTransaction) throw error;
      file.exec('ROLLBACK TO write; RELEASE write');
      return () => reject(error);
    }
  }

  async function commit(writes: QueuedWrite[]): Promise<void> {
    const durable = writes.some((write) => write.durable);
    const reports: (() => void)[] = [];
    try {
      file.exec(`PRAGMA synchronous = ${durable ? 'FULL' : 'NORMAL'}; BEGIN IMMEDIATE`);
      for (const write of writes)
        reports.push(await (writes.length > 1 ? applyInSavepoint(write) : write.apply()));
      // SQLite does not sync after a transaction that changed no page. Setting `user_version` changes a page.
      file.exec(durable ? 'PRAGMA user_version = 0; COMMIT' : 'COMMIT');
    } finally {
      if (file.inTransaction) file.exec('ROLLBACK');
    }
    for (const report of reports) report();
  }

  async function commitQueued(): Promise<void> {
    await nextPass();
    const writes = queue.splice(0);
    await commit(writes).catch((error) => {
      for (const { reject } of writes) reject(error);
    });
  }

  return <T>(change: () => Promise<T>, durable: boolean) =>
    new Promise<T>((resolve, reject) => {
      // A change runs in its caller's async context, which tells which activity the change belongs to.
      const caller = new AsyncResource('perdure.write');
      const apply = () => caller.runInAsyncScope(change).then((result) => () => resolve(result));
      if (queue.push({ apply, reject, durable }) === 1) void exclusively(commitQueued);
    });
}
