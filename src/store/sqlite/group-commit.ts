import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextPass } from 'node:timers/promises';
import type Sqlite from 'better-sqlite3';

interface Write {
  /** Makes the change, and gives what reports its result. */
  make(): Promise<() => void>;
  reject(error: unknown): void;
  durable: boolean;
}

/**
 * A commit blocks the thread until the disk answers, so the writes that arrive in one pass of the event loop share
 * one. Each is undone alone if it throws, and none is reported, or seen by a read, before all are committed.
 *
 * @param inTurn Gives its argument the connection to itself.
 */
export function groupCommit(file: Sqlite.Database, inTurn: (use: () => Promise<void>) => Promise<void>) {
  const waiting: Write[] = [];

  async function amongOthers({ make, reject }: Write): Promise<() => void> {
    file.exec('SAVEPOINT write');
    try {
      const report = await make();
      file.exec('RELEASE write');
      return report;
    } catch (error) {
      // Some errors, such as a full disk, undo the whole transaction.
      if (!file.inTransaction) throw error;
      file.exec('ROLLBACK TO write; RELEASE write');
      return () => reject(error);
    }
  }

  async function commit(writes: Write[]): Promise<void> {
    const durable = writes.some((write) => write.durable);
    const reports: (() => void)[] = [];
    try {
      file.exec(`PRAGMA synchronous = ${durable ? 'FULL' : 'NORMAL'}; BEGIN IMMEDIATE`);
      for (const write of writes) reports.push(await (writes.length > 1 ? amongOthers(write) : write.make()));
      // SQLite does not sync after a transaction that changed no page, so this changes one.
      file.exec(durable ? 'PRAGMA user_version = 0; COMMIT' : 'COMMIT');
    } finally {
      if (file.inTransaction) file.exec('ROLLBACK');
    }
    for (const report of reports) report();
  }

  async function commitWaiting(): Promise<void> {
    await nextPass();
    const writes = waiting.splice(0);
    await commit(writes).catch((error) => {
      for (const { reject } of writes) reject(error);
    });
  }

  return <T>(change: () => Promise<T>, durable: boolean) =>
    new Promise<T>((resolve, reject) => {
      // A change runs in its caller's async context, which says what activity it is part of.
      const caller = new AsyncResource('perdure.write');
      const make = () => caller.runInAsyncScope(change).then((result) => () => resolve(result));
      if (waiting.push({ make, reject, durable }) === 1) void inTurn(commitWaiting);
    });
}
