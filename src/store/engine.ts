import type { Db } from './tables.js';

/** The interface that each database engine implements: SQLite and Postgres. */
export interface Engine<Session = Db> {
  /** Names the store in messages. It contains no credentials. */
  readonly location: string;
  /** Absent if processes can learn of each other's writes only by polling. */
  readonly feed?: ChangeFeed;
  /** Runs queries. Each statement sees what was committed before it began. The statements share no snapshot. */
  read<T>(query: (db: Session) => Promise<T>): Promise<T>;
  /**
   * Runs `change` in one transaction. `change` may run more than once, but it takes effect at most once.
   * After a `store_unavailable` error, the change may or may not have taken effect.
   *
   * @param durable Whether the transaction, and everything that it could see, must survive a power cut.
   * @param timeoutMs How long to wait for a lock or a statement. The default is 30 seconds.
   */
  write<T>(change: (db: Session) => Promise<T>, durable: boolean, timeoutMs?: number): Promise<T>;
  /**
   * Takes the lock `name` within a `write`, until the transaction ends. The statements that follow wait for
   * any other transaction that has the lock.
   */
  lock(db: Session, name: string): Promise<void>;
  /** Takes those of the locks that are free, without waiting for the others. Resolves with the ones that it took. */
  tryLocks(db: Session, names: readonly string[]): Promise<readonly string[]>;
  /** An SQL expression for the time by the database's clock, in milliseconds since 1970. */
  readonly nowExpression: string;
  /** Lists all the tables in the store's file or schema. */
  tableNames(db: Session): Promise<string[]>;
  /** Resolves when every write that has already begun, in any process, has ended. It delays none of them. */
  waitForOpenWrites(): Promise<void>;
  /** Erases deleted and replaced values from the engine's files where possible. `vacuum` rewrites the files. */
  scrub(vacuum: boolean): Promise<void>;
  close(): Promise<void>;
}

/**
 * Tells other processes that a run's event log has grown. Notifications can be lost, so readers must still
 * poll.
 */
export interface ChangeFeed {
  announce(runId: string, lastEvent: number): void;
  /** Runs until the engine closes, or until listening proves impossible. It never rejects. */
  listen(listener: ChangeFeedListener): Promise<void>;
}

export interface ChangeFeedListener {
  onNotification(runId: string, lastEvent: number): void;
  onConnectionChange(connected: boolean): void;
}
