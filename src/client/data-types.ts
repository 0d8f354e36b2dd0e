import type { Duration } from '../agent/types/policies.js';
import type { Collected } from '../store/maintenance/collect-garbage.js';
import type { Imported } from '../store/maintenance/import.js';
import type { Rotated } from '../store/maintenance/rotate-keys.js';

export interface DeleteOptions {
  /**
   * Also deletes the artifact versions that the runs saved. They are kept by default, because other runs may load them.
   */
  artifacts?: boolean;
  /** Also deletes the runs' histories in Temporal, which otherwise last for the namespace's retention. */
  histories?: boolean;
}

export interface PruneOptions extends DeleteOptions {
  /** How long ago a run must have ended, such as `'30d'`. */
  olderThan: Duration;
  /** Counts the runs, and deletes nothing. */
  dryRun?: boolean;
  signal?: AbortSignal;
}

/** Deletes, exports, imports and re-encrypts stored data. Every method is safe to call while runs are live. */
export interface Data {
  /**
   * Deletes a run that has ended, along with its sub-agents' runs, and resolves with their ids. Forks of the run are
   * not affected. The run's content stays in the database until the next `collect`.
   *
   * @example
   * await client.data.delete('ticket-7', { histories: true });
   * await client.data.collect();
   */
  delete(runId: string, options?: DeleteOptions): Promise<string[]>;
  /**
   * Deletes the runs that ended more than `olderThan` ago, and then calls `collect`. The count in `runs` does not
   * include sub-agents' runs.
   *
   * @example
   * const { runs, bytes } = await client.data.prune({ olderThan: '30d' });
   */
  prune(options: PruneOptions): Promise<Collected & { runs: number }>;
  /**
   * Deletes the content that nothing refers to. With `vacuum`, it then rewrites a SQLite file, which blocks writers in
   * the meantime.
   *
   * @example
   * const { bytes } = await client.data.collect();
   */
  collect(options?: { vacuum?: boolean; signal?: AbortSignal }): Promise<Collected>;
  /**
   * Streams runs that have ended, with their sub-agents' runs, as lines of text. The text is not encrypted.
   *
   * @example
   * await pipeline(client.data.export(['ticket-7']), createWriteStream('runs.jsonl'));
   */
  export(runIds: readonly string[]): AsyncIterable<string>;
  /**
   * Imports the runs of an export atomically. Runs that the store already has are skipped.
   *
   * @example
   * const { imported } = await client.data.import(createReadStream('runs.jsonl'));
   */
  import(source: AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>): Promise<Imported>;
  /**
   * Re-encrypts with the first key all data that is stored under another key or is not encrypted.
   *
   * @example
   * const { key, values } = await client.data.rotate();
   */
  rotate(options?: { signal?: AbortSignal }): Promise<Rotated>;
  /**
   * Compares the store with Temporal, after the store has been restored from a backup. It records the ends that the
   * store has lost, and fails the open runs that the store is behind on. Workers must be up.
   *
   * @example
   * const { failed, missing } = await client.data.reconcile();
   */
  reconcile(options?: { signal?: AbortSignal }): Promise<Reconciled>;
}

/** The ids of the runs on which a restored store was behind Temporal. */
export interface Reconciled {
  /** These have completed since the backup, and now show their result. */
  completed: string[];
  /** These fail with `store_restored`. A retry asks a person before each call that may have been made. */
  failed: string[];
  /** These were cancelled or terminated since the backup. They may have made calls that the store does not show. */
  cancelled: string[];
  /** Temporal has these, and the store does not. They began after the backup, or have been deleted. */
  missing: string[];
  /** No worker answered for these, so they have not been compared. */
  unanswered: string[];
}
