import type { Duration } from '../agent/types/policies.js';
import type { Collected } from '../store/maintenance/collect-garbage.js';
import type { Imported } from '../store/maintenance/import.js';
import type { Rotated } from '../store/maintenance/rotate-keys.js';

export interface DeleteOptions {
  /** Also deletes the versions of artifacts that the runs saved. They stay by default, since others may load them. */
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

/** Looks after what the store holds. All of it is safe beside live runs. */
export interface Data {
  /**
   * Deletes a run that has ended, with its sub-agents' runs, and resolves with their ids. Its forks stay whole.
   * Its content is in the database until the next `collect`.
   *
   * @example
   * await client.data.delete('ticket-7', { histories: true });
   * await client.data.collect();
   */
  delete(runId: string, options?: DeleteOptions): Promise<string[]>;
  /**
   * Deletes the runs that ended long enough ago, and then collects. `runs` leaves out sub-agents' runs.
   *
   * @example
   * const { runs, bytes } = await client.data.prune({ olderThan: '30d' });
   */
  prune(options: PruneOptions): Promise<Collected & { runs: number }>;
  /**
   * Deletes the content that nothing refers to. With `vacuum`, a SQLite file is then rewritten, while writers wait.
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
   * Adds all of an export's runs, or none. Those that the store has already are skipped.
   *
   * @example
   * const { imported } = await client.data.import(createReadStream('runs.jsonl'));
   */
  import(source: AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>): Promise<Imported>;
  /**
   * Encrypts with the first key whatever the store has under another key, or in the clear.
   *
   * @example
   * const { key, values } = await client.data.rotate();
   */
  rotate(options?: { signal?: AbortSignal }): Promise<Rotated>;
}
