/**
 * The store's tables, as Kysely types. Table and column names are stored, so they never change. Three of them
 * have another name in the code:
 *
 * - the table `holds` contains the pins;
 * - the table `work` is the journal;
 * - the column `runs.facts` contains a run's attributes.
 */
import type { CompiledQuery, Generated, Kysely } from 'kysely';
import type { RunState } from '../agent/types/waits.js';
import type { Keyring } from './crypto/keyring.js';

/**
 * A value in the format of `content/packing.ts`. Every column that can contain a user's content has this
 * type.
 */
type Packed = Uint8Array;

export interface Tables {
  /** The store's own settings, such as its id, its format version and the encryption keys in use. */
  meta: { name: string; value: string };
  /** Immutable values, keyed by the hash of their unencrypted bytes. */
  blobs: { hash: string; data: Packed };
  /** Transcripts, as linked lists that point backwards. `message` is a blob's hash. */
  nodes: { hash: string; parent: string | null; message: string };
  /** Pins. A pin protects content from garbage collection while no other row refers to the content. */
  holds: { holder: PinOwner; hash: string; at: string };
  runs: {
    seq: Generated<number>;
    id: string;
    /**
     * A random id. Call ids, wait ids and idempotency keys derive from it, so no two runs share any of those.
     */
    uid: string;
    agent: string;
    /** The hash of the request that started the run. */
    request: string;
    /** A digest that is the same for any two equal requests. */
    digest: string;
    state: RunState;
    step: number;
    /** The hash of the transcript's last node. */
    head: string | null;
    usage: string;
    /** The output or the failure. */
    ending: Packed | null;
    last_event: number;
    started_at: string;
    ended_at: string | null;
    /** The run that started this one as a sub-agent. */
    parent: string | null;
    /** The `RunAttributes`, as JSON. They contain no user content, and runs are not indexed by them. */
    facts: Generated<string>;
  };
  /** The journal. It has one row for each piece of work that must not be done twice. */
  work: {
    run_id: string;
    key: string;
    attempts: number;
    progress: string;
    result: Packed | null;
  };
  /** The event log. `message` is the hash of a tool's result, which the event shares with the transcript. */
  events: { run_id: string; position: number; at: string; body: Packed; message: string | null };
  waits: {
    seq: Generated<number>;
    id: string;
    run_id: string;
    /** `root_id` and `path` locate the wait's run in its tree, so that every ancestor can list the wait. */
    root_id: Generated<string>;
    path: Generated<string>;
    call: string | null;
    open: number;
    body: Packed;
  };
  /**
   * Messages that were sent to runs. `prompt` is a blob's hash, and `turn` is the turn that read the message.
   */
  inbox: {
    run_id: string;
    id: string;
    position: number;
    prompt: string;
    steer: number;
    turn: number | null;
    /** 1 until the message is in the transcript, or until it is certain that it never will be. */
    unread: number;
  };
  /** The labels of runs and steps. Step 0 stands for the run itself. `value` is JSON. */
  metadata: { run_seq: number; step: number; name: string; value: string };
  /** One row for each version of a key. */
  memory: {
    /** `namespace:`, `agent:` or `run:`, followed by the owner's name. */
    scope: string;
    /** The key in UTF-8. As bytes, keys sort the same way in every engine, and a prefix is a range. */
    key: Uint8Array;
    version: number;
    /** 1 for a key's latest version, unless that version is a deletion. */
    live: number;
    /** A blob's hash, or null for a deletion. */
    value: string | null;
    /** The idempotency key by which a repeated write is recognised. */
    write_id: string | null;
    run_id: string | null;
    /** The `Origin`, as JSON. */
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
    /** The artifact's inputs are the rows of `artifact_loads` for its run, up to this position. */
    loads: number;
    at: string;
  };
  /** Each run's first load of each version. `artifact` is a `seq`, and `position` counts within the run. */
  artifact_loads: { artifact: number; run_id: string; position: number; origin: string; at: string };
  /** The changes of waits that `onWaitUpdate` hooks have yet to be told of. `version` counts the changes. */
  wait_updates: {
    wait_id: string;
    agent: string;
    capability: string;
    due_at: string;
    version: number;
    failures: number;
  };
  /** Each tenant's budget. `cap` is JSON, and `revision` is a random id that changes with it. */
  budgets: { tenant: string; cap: string; revision: string };
  /** What each tenant that has a budget has spent on each day, in UTC. */
  budget_spending: { tenant: string; day: string; cost_usd: number; tokens: number };
  /** One row for each model request that is under way for a tenant who has a budget. */
  budget_reservations: {
    id: string;
    tenant: string;
    day: string;
    /** `cost_usd` and `tokens` are the request's worst case. The `used` columns estimate what it has used so far. */
    cost_usd: number;
    tokens: number;
    used_cost_usd: number;
    used_tokens: number;
    expires_at: string;
  };
  /** Users' OAuth grants. `id` and `owner` are hashes, and `body` is always encrypted. */
  grants: { id: string; owner: string; body: Packed };
  /** The grant and the link of each consent wait. `due` is a decision, as JSON, that the wait's run has yet to be sent. */
  consent_waits: { wait_id: string; run_id: string; grant_id: string; link_id: string; due: string | null };
}

export type Builder = Kysely<Tables>;

/** A query builder, with the keyring for packed values, the cache of `prepared` statements, and the engine's clock. */
export type Db = Builder & {
  readonly keyring: Keyring;
  readonly compiled: Map<object, CompiledQuery>;
  readonly nowExpression: string;
};

/** What a pin belongs to. All the pins of one owner are removed together. */
export type PinOwner = `${'run' | 'schedule' | 'import'}:${string}`;
