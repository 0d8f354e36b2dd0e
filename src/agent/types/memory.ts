import type { Json } from './json.js';

/** Whose memory it is. A flow counts as an agent. */
export type MemoryScope = { namespace: string } | { agent: string } | { run: string };

/** The place in a run where something was written or loaded. */
export interface Origin {
  runId: string;
  /** For an artifact: that run has been deleted, and another may have its id. */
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
  /** Absent when a client wrote it. */
  by?: Origin;
}

export interface MemoryEntry<T = Json> extends Versioned {
  value: T;
  deleted?: undefined;
}

export type MemoryVersion<T = Json> = MemoryEntry<T> | (Versioned & { value?: undefined; deleted: true });

export type MemoryWritten<T = Json> = MemoryVersion<T> & {
  ok: true;
  /** This write had been made before. Nothing has changed, and the version is the one that it made then. */
  repeated: boolean;
};

/** `ifVersion` did not hold, and nothing was written. */
export interface MemoryConflict<T = Json> {
  ok: false;
  /** Absent when the key has no value. */
  current?: MemoryEntry<T>;
}

export interface MemoryWriteOptions {
  /** Write only if this is the key's version or, given 0, if it has no value. */
  ifVersion?: number;
  /** Writes to one key that share this make one version. In a run, it replaces the write's own identity. */
  idempotencyKey?: string;
}

type Unconditional = MemoryWriteOptions & { ifVersion?: undefined };

/**
 * Versioned JSON values by key. In a run, a retry repeats its earlier writes and does not make them again.
 *
 * @example
 * const seen = await memory.get<number>('visits');
 * const { ok } = await memory.set('visits', (seen?.value ?? 0) + 1, { ifVersion: seen?.version ?? 0 });
 */
export interface Memory {
  /** Resolves with nothing when the key has no value. `T` is not checked. */
  get<T = Json>(key: string): Promise<MemoryEntry<T> | undefined>;
  set<T>(key: string, value: T, options?: Unconditional): Promise<MemoryWritten<T>>;
  set<T>(key: string, value: T, options: MemoryWriteOptions): Promise<MemoryWritten<T> | MemoryConflict<T>>;
  /** Adds a version that has no value. The earlier ones stay in the history. */
  delete(key: string, options?: Unconditional): Promise<MemoryWritten>;
  delete(key: string, options: MemoryWriteOptions): Promise<MemoryWritten | MemoryConflict>;
  /** A page of the keys that have a value, by code point. `after` is the last key of the page before. */
  list<T = Json>(options?: { prefix?: string; limit?: number; after?: string }): Promise<MemoryEntry<T>[]>;
  /** A page of a key's versions, newest first. `after` is the last version of the page before. */
  history<T = Json>(key: string, options?: { limit?: number; after?: number }): Promise<MemoryVersion<T>[]>;
}
