import type { CompiledQuery, Generated, Kysely } from 'kysely';
import type { RunState } from '../agent/types/waits.js';
import type { Keyring } from './crypto/keyring.js';

/** A value in the format of `packing.ts`. Every column that can hold a user's content is one. */
type Packed = Uint8Array;

export interface Tables {
  meta: { name: string; value: string };
  /** Immutable values, by the hash of their bytes. */
  blobs: { hash: string; data: Packed };
  /** Links of transcripts. `message` is a blob's hash. */
  nodes: { hash: string; parent: string | null; message: string };
  /** Content that is kept although no other row refers to it. */
  holds: { holder: PinOwner; hash: string; at: string };
  runs: {
    seq: Generated<number>;
    id: string;
    /** Random. Call ids, wait ids and idempotency keys derive from it, so no two runs share one. */
    uid: string;
    agent: string;
    /** The blob of what the run was started with. */
    request: string;
    /** The same for any two equal requests. */
    digest: string;
    state: RunState;
    step: number;
    head: string | null;
    usage: string;
    /** The output or the failure. */
    ending: Packed | null;
    last_event: number;
    started_at: string;
    ended_at: string | null;
    /** The run that started this one as a sub-agent. */
    parent: string | null;
    /** JSON: the `RunFacts`, which hold no content and which nothing is looked up by. */
    facts: Generated<string>;
  };
  /** One row for each piece of work that must not be done twice. */
  work: {
    run_id: string;
    key: string;
    attempts: number;
    progress: string;
    result: Packed | null;
  };
  /** `message` is the blob of a tool's result, which the event shares with the transcript. */
  events: { run_id: string; position: number; at: string; body: Packed; message: string | null };
  waits: {
    seq: Generated<number>;
    id: string;
    run_id: string;
    /** With `path`, the place of its run in a tree, so that any run above can list it. */
    root_id: Generated<string>;
    path: Generated<string>;
    call: string | null;
    open: number;
    body: Packed;
  };
  /** Messages that were sent to runs. `prompt` is a blob's hash, and `turn` the turn that took it. */
  inbox: {
    run_id: string;
    id: string;
    position: number;
    prompt: string;
    steer: number;
    turn: number | null;
    /** 1 until it is in the transcript, or never will be. */
    unread: number;
  };
  /** Step 0 is the run itself. `value` is JSON. */
  metadata: { run_seq: number; step: number; name: string; value: string };
  /** One row for each version of a key. */
  memory: {
    /** `namespace:`, `agent:` or `run:`, and the name. */
    scope: string;
    /** UTF-8. As bytes, keys sort alike in every engine, and a prefix is a range. */
    key: Uint8Array;
    version: number;
    /** 1 for a key's latest version, unless that is a deletion. */
    live: number;
    /** A blob's hash, or null for a deletion. */
    value: string | null;
    /** The identity by which a repeat of the write is known. */
    write_id: string | null;
    run_id: string | null;
    /** JSON: the `Origin`. */
    origin: string | null;
    at: string;
  };
  /** One row for each version. `value`, `write_id` and `origin` are as in `memory`. */
  artifacts: {
    seq: Generated<number>;
    name: string;
    version: number;
    kind: 'json' | 'file';
    type: string;
    bytes: number;
    value: string;
    write_id: string;
    run_id: string;
    origin: string;
    /** Its inputs are its run's loads up to this position. */
    loads: number;
    at: string;
  };
  /** Each run's first load of each version. `artifact` is a `seq`, and `position` counts within the run. */
  artifact_loads: { artifact: number; run_id: string; position: number; origin: string; at: string };
}

export type Builder = Kysely<Tables>;

/** A builder, with the keys that packed values are sealed with, and the store's `prepared` statements. */
export type Db = Builder & { readonly keyring: Keyring; readonly compiled: Map<object, CompiledQuery> };

export type PinOwner = `${'run' | 'schedule' | 'import'}:${string}`;
