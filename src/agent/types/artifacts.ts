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
  /** The type given when the artifact was saved. By default it is the file's media type, or `application/json`. */
  type: string;
  /** The size of the file, or of the JSON. */
  bytes: number;
  at: string;
  by: Origin;
}

export type Artifact<Value = Json | FilePart> = ArtifactSummary & { value: Value };

export interface ArtifactChoice {
  /** The version to load. By default it is the latest. */
  version?: number;
  /** Considers only the versions that the run with this id saved. */
  run?: string;
}

export interface ArtifactLoader {
  /** Resolves with undefined when there is no such artifact. Throws when the value does not match `schema`. */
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
  /** Your own name for the artifact's type, such as `invoice/v2`. */
  type?: string;
  /**
   * Saves with the same name and the same key create only one version. This key replaces the one that Perdure derives
   * for the save.
   */
  idempotencyKey?: string;
}

/**
 * A run's access to artifacts. Every load and save is recorded in the artifacts' lineage.
 *
 * @example
 * const orders = await ctx.artifacts.load('orders', { schema: Orders });
 * await ctx.artifacts.save('report', file({ path: 'report.pdf' }));
 */
export interface RunArtifacts extends ArtifactLoader {
  /** Saves JSON or a `file()` as the next version of `name`. A retry gets the first save back, with `repeated` set. */
  save<S extends Schema | undefined = undefined>(
    name: string,
    value: NoInfer<InputOf<S>>,
    options?: SaveOptions<S>,
  ): Promise<ArtifactSummary & { repeated: boolean }>;
}

export interface Lineage {
  artifact: ArtifactSummary;
  /** The artifacts that the saving run had loaded before it saved this one, in order. */
  inputs: ArtifactSummary[];
  /** A page of the runs that have loaded the artifact, oldest first. Each entry describes that run's first load. */
  loadedBy: (Origin & { at: string })[];
}

/**
 * A client's access to artifacts. A client's loads are not recorded in the lineage.
 *
 * @example
 * const [latest] = await client.artifacts.list({ run: 'ticket-7' });
 */
export interface Artifacts extends ArtifactLoader {
  /** Lists a page of versions, newest first. `after` is the last id of the previous page. */
  list(options?: { name?: string; run?: string; limit?: number; after?: string }): Promise<ArtifactSummary[]>;
  /**
   * Returns an artifact's inputs and the runs that loaded it. `limit` and `after`, a run's id, page through `loadedBy`.
   */
  lineage(
    name: string,
    options?: ArtifactChoice & { limit?: number; after?: string },
  ): Promise<Lineage | undefined>;
}
