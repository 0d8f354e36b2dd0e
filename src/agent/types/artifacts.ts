import type { Json } from './json.js';
import type { Origin } from './memory.js';
import type { FilePart } from './messages.js';
import type { InputOf, OutputOf, Schema } from './schema-types.js';

/** One version of an artifact, without its value. */
export interface ArtifactSummary {
  /** `name@version`. */
  id: string;
  name: string;
  /** Counts from 1 for each name, across all runs. */
  version: number;
  kind: 'json' | 'file';
  /** The type that it was saved with. By default, a file's media type, or `application/json`. */
  type: string;
  /** The size of the file, or of the JSON. */
  bytes: number;
  at: string;
  by: Origin;
}

export type Artifact<Value = Json | FilePart> = ArtifactSummary & { value: Value };

export interface ArtifactChoice {
  /** The latest when left out. */
  version?: number;
  /** Only a version that this run saved. */
  run?: string;
}

export interface ArtifactLoader {
  /** Resolves with nothing when there is no such artifact. Throws when its value does not fit `schema`. */
  load<S extends Schema>(
    name: string,
    options: ArtifactChoice & { schema: S },
  ): Promise<Artifact<OutputOf<S, Json>> | undefined>;
  load(
    name: string,
    options?: ArtifactChoice,
  ): Promise<(Artifact<Json> & { kind: 'json' }) | (Artifact<FilePart> & { kind: 'file' }) | undefined>;
}

export interface SaveOptions<S> {
  /** Checks the value before it is saved. */
  schema?: S;
  /** Your own name for its type, such as `invoice/v2`. */
  type?: string;
  /** Saves of one name that share this make one version. It replaces the save's own identity. */
  idempotencyKey?: string;
}

/**
 * Artifacts as a run has them. What it loads and saves goes into their lineage.
 *
 * @example
 * const orders = await ctx.artifacts.load('orders', { schema: Orders });
 * await ctx.artifacts.save('report', file({ path: 'report.pdf' }));
 */
export interface RunArtifacts extends ArtifactLoader {
  /** Saves JSON or a `file()` as the name's next version. A retry gets the first save back, as `repeated`. */
  save<S extends Schema | undefined = undefined>(
    name: string,
    value: NoInfer<InputOf<S>>,
    options?: SaveOptions<S>,
  ): Promise<ArtifactSummary & { repeated: boolean }>;
}

export interface Lineage {
  artifact: ArtifactSummary;
  /** All that its run had loaded when it was saved, in order. */
  inputs: ArtifactSummary[];
  /** A page of the runs that have loaded it, oldest first, each with its first load. */
  loadedBy: (Origin & { at: string })[];
}

/**
 * Artifacts as a client has them. Its loads leave no trace.
 *
 * @example
 * const [latest] = await client.artifacts.list({ run: 'ticket-7' });
 */
export interface Artifacts extends ArtifactLoader {
  /** A page of versions, newest first. `after` is the last id of the page before. */
  list(options?: { name?: string; run?: string; limit?: number; after?: string }): Promise<ArtifactSummary[]>;
  /** `limit` and `after`, which is a run's id, page through `loadedBy`. */
  lineage(
    name: string,
    options?: ArtifactChoice & { limit?: number; after?: string },
  ): Promise<Lineage | undefined>;
}
