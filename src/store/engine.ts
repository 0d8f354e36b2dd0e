import type { Db } from './tables.js';

/** What differs between database engines. */
export interface Engine<Session = Db> {
  /** Names the store in messages. It holds no credentials. */
  readonly location: string;
  /** Absent where processes can learn of each other's writes only by polling. */
  readonly feed?: ChangeFeed;
  /** Each statement sees what was committed before it began. They share no snapshot. */
  read<T>(query: (db: Session) => Promise<T>): Promise<T>;
  /**
   * One transaction. When `durable`, it and all that it could see survive a power cut. `change` may run
   * again, but takes effect at most once. After `store_unavailable`, it may or may not have.
   *
   * @param patienceMs How long to wait for a lock or a statement, when 30 seconds is too little.
   */
  write<T>(change: (db: Session) => Promise<T>, durable: boolean, patienceMs?: number): Promise<T>;
  /**
   * Within `write`: the statements that follow wait for any other transaction that holds `name`, and this
   * one then holds it until it ends.
   */
  lock(db: Session, name: string): Promise<void>;
  /** The tables in the place where the store keeps its own. */
  tableNames(db: Session): Promise<string[]>;
  /** Resolves when each write that had begun, in any process, has ended. It holds none of them up. */
  waitForOpenWrites(): Promise<void>;
  /** Clears deleted and replaced values out of the engine's files, as far as it can. `vacuum` rewrites them. */
  scrub(vacuum: boolean): Promise<void>;
  close(): Promise<void>;
}

/** Tells processes that a run's log has grown. It may miss some news, so it hastens polling and no more. */
export interface ChangeFeed {
  announce(runId: string, lastEvent: number): void;
  /** Lasts until the engine closes, or listening proves impossible. It never rejects. */
  listen(listener: ChangeFeedListener): Promise<void>;
}

export interface ChangeFeedListener {
  onNotification(runId: string, lastEvent: number): void;
  onConnectionChange(now: boolean): void;
}
