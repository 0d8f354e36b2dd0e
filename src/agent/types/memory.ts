import type { Json } from './json.js';

/** The owner of a memory. A flow counts as an agent. */
export type MemoryScope = { namespace: string } | { agent: string } | { run: string };

/** The place in a run where something was written or loaded. */
export interface Origin {
  runId: string;
  /** Only for artifacts: the run has been deleted, so `runId` may now belong to another run. */
  runDeleted?: true;
  agent: string;
  step: number;
  /** Absent outside a tool call, as in instructions or a model hook. */
  callId?: string;
  tool?: string;
}

interface Versioned {
  key: string;
  /** Counts from 1 for each key, deletions included. */
  version: number;
  at: string;
  /** Where the version was written. Absent when a client wrote it. */
  by?: Origin;
}

export interface MemoryEntry<T = Json> extends Versioned {
  value: T;
  deleted?: undefined;
}

export type MemoryVersion<T = Json> = MemoryEntry<T> | (Versioned & { value?: undefined; deleted: true });

export type MemoryWritten<T = Json> = MemoryVersion<T> & {
  ok: true;
  /**
   * True if this write had already been made. Nothing has changed, and the version is the one that the first write
   * created.
   */
  repeated: boolean;
};

/** The key's version did not match `ifVersion`, so nothing was written. */
export interface MemoryConflict<T = Json> {
  ok: false;
  /** Absent when the key has no value. */
  current?: MemoryEntry<T>;
}

export interface MemoryWriteOptions {
  /** Writes only if the key has this version. With 0, writes only if the key has no value. */
  ifVersion?: number;
  /**
   * Writes to one key that have the same idempotency key create only one version. In a run, it replaces the idempotency
   * key that Perdure derives for the write.
   */
  idempotencyKey?: string;
}

type Unconditional = MemoryWriteOptions & { ifVersion?: undefined };

/**
 * Versioned JSON values by key. When code in a run is retried, its earlier writes return their first results and are
 * not applied again.
 *
 * @example
 * const seen = await memory.get<number>('visits');
 * const { ok } = await memory.set('visits', (seen?.value ?? 0) + 1, { ifVersion: seen?.version ?? 0 });
 */
export interface Memory {
  /** Resolves with undefined when the key has no value. The value is not validated against `T`. */
  get<T = Json>(key: string): Promise<MemoryEntry<T> | undefined>;
  set<T>(key: string, value: T, options?: Unconditional): Promise<MemoryWritten<T>>;
  set<T>(key: string, value: T, options: MemoryWriteOptions): Promise<MemoryWritten<T> | MemoryConflict<T>>;
  /** Adds a version that has no value. The earlier ones stay in the history. */
  delete(key: string, options?: Unconditional): Promise<MemoryWritten>;
  delete(key: string, options: MemoryWriteOptions): Promise<MemoryWritten | MemoryConflict>;
  /** Lists a page of the keys that have a value, in code point order. `after` is the last key of the previous page. */
  list<T = Json>(options?: { prefix?: string; limit?: number; after?: string }): Promise<MemoryEntry<T>[]>;
  /** Lists a page of a key's versions, newest first. `after` is the last version of the previous page. */
  history<T = Json>(key: string, options?: { limit?: number; after?: number }): Promise<MemoryVersion<T>[]>;
}

/** The notifiers keep their records in a run's memory, under keys that start with this. No model may touch those. */
export const NOTICES_PREFIX = 'perdure/notices/';
