import { LRUCache } from 'lru-cache';
import { PerdureError } from '../agent/types/errors.js';
import { Content } from './content/content.js';
import { Keyring } from './crypto/keyring.js';
import { checkKeys, withKeyring } from './crypto/keys-in-use.js';
import type { Engine } from './engine.js';
import { migrate } from './migrations/migrate.js';
import { preparedForRows } from './prepared.js';
import type { AttemptToken } from './records/attempt-token.js';
import { checkAttempt, supersededError } from './records/attempt-token.js';
import { replies } from './records/replies.js';
import { RunTree, type RunWriter } from './records/run-writer.js';
import { findRun, findRuns, type RunRecord, rootOf } from './records/runs.js';
import type { Builder, Db } from './tables.js';
import { ENDED, Watcher } from './watcher.js';

const selectLastEvents = preparedForRows((db, runs: { id: string }[]) =>
  db
    .selectFrom('runs')
    .select(['id', 'last_event', 'ended_at'])
    .where(
      'id',
      'in',
      runs.map(({ id }) => id),
    ),
);

export async function openStore(location: string, keys?: readonly string[]): Promise<Store> {
  const keyring = new Keyring(keys);
  const engine = await openEngine(location);
  try {
    const id = await migrate(withKeyring(engine, keyring, false));
    const store = new Store(withKeyring(engine, keyring), id, keyring);
    await store.checkKeys();
    return store;
  } catch (error) {
    await engine.close();
    throw error;
  }
}

async function openEngine(location: string): Promise<Engine<Builder>> {
  return engineNameOf(location) === 'postgres'
    ? (await import('./postgres/engine.js')).openPostgres(location.trim())
    : (await import('./sqlite/engine.js')).openSqlite(location);
}

export function engineNameOf(location: string): 'postgres' | 'sqlite' {
  const text = location.trim();
  if (/^postgres(ql)?:\/\//i.test(text)) return 'postgres';
  // If a malformed URL were treated as a path, its password would end up in a file name and in messages.
  if (!text || /\w\w:\/\/|^postgres(ql)?:|(^|[\s;])password=/i.test(text)) {
    const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(text)?.[1];
    const given = scheme ? `a ${scheme}:// URL` : text ? 'neither' : 'empty';
    throw new PerdureError(
      'invalid_input',
      `The store must be the path of a SQLite file or a postgres:// URL, but is ${given}.`,
    );
  }
  return 'sqlite';
}

export interface AttemptWriteOptions {
  /**
   * False lets the write return before it is on disk. Use that only for progress that a retry would make again, and
   * never for anything that is reported to Temporal.
   */
  durable?: boolean;
  /** Set this for a write that records a result, or that takes over the work by starting it again. */
  evenIfSuperseded?: boolean;
}

export interface ReplyChange {
  attempt: AttemptToken & { step: number };
  apply(writer: RunWriter): Promise<void>;
}

/** Rolls back a write that has taken the lock of the wrong tree. */
class WrongTreeError extends Error {}

/** The lasting record of runs: their transcripts, finished work, waits and events. */
export class Store {
  readonly id: string;
  readonly keyring: Keyring;
  readonly content = new Content();
  readonly watcher: Watcher;
  /** Called for each run whose event log this `Store` has added to, including events from the run's descendants. */
  onEvents: ((run: RunRecord) => void) | undefined;
  /** Called after a commit, for each run that has logged events of its own. */
  onCommit: ((writer: RunWriter) => void) | undefined;
  /** Called after a durable commit, in the writer's async context, for each run that the transaction has read. */
  onDurable: ((run: RunRecord) => void) | undefined;
  isClosed = false;
  readonly #engine: Engine;
  readonly #roots = new LRUCache<string, string>({ max: 10_000 });

  constructor(engine: Engine, id: string, keyring: Keyring) {
    this.keyring = keyring;
    this.#engine = engine;
    this.id = id;
    this.watcher = new Watcher((runIds) => this.#lastEvents(runIds), engine.feed);
  }

  read<T>(query: (db: Db) => Promise<T>): Promise<T> {
    return this.#engine.read(query);
  }

  /** Runs one transaction. Transactions that read and then change the same data must name the same `lock`. */
  write<T>(change: (db: Db) => Promise<T>, lock?: string): Promise<T> {
    return this.#engine.write(async (db) => {
      if (lock !== undefined) await this.#engine.lock(db, lock);
      return change(db);
    }, true);
  }

  /** Takes one more lock inside a write. */
  lock(db: Db, name: string): Promise<void> {
    return this.#engine.lock(db, name);
  }

  /** Changes one run in one transaction, for a caller that is not an activity's attempt, such as a client. */
  writeRun<T>(runId: string, change: (writer: RunWriter) => Promise<T>, { durable = true } = {}): Promise<T> {
    return this.writeTree(runId, async (tree) => change(await tree.open(runId)), durable);
  }

  /** Changes a run for an attempt. It throws if the attempt is superseded, unless the options allow for that. */
  writeAs<T>(
    attempt: AttemptToken,
    change: (writer: RunWriter) => Promise<T>,
    { durable = true, evenIfSuperseded = false }: AttemptWriteOptions = {},
  ): Promise<T> {
    const checked = async (writer: RunWriter) => {
      const { isOver, isSuperseded } = await checkAttempt(writer, attempt);
      if (isSuperseded && !evenIfSuperseded) throw supersededError();
      return change(Object.assign(writer, { ended: isOver, isSuperseded }));
    };
    return this.writeRun(attempt.runId, checked, { durable });
  }

  /** Changes a run for an attempt, and does nothing if the attempt is over or superseded. */
  async writeIfCurrent(
    attempt: AttemptToken,
    change: (writer: RunWriter) => Promise<unknown>,
    { durable = true } = {},
  ): Promise<void> {
    const ifCurrent = async (writer: RunWriter) => writer.ended || writer.isSuperseded || change(writer);
    await this.writeAs(attempt, ifCurrent, { durable, evenIfSuperseded: true });
  }

  /**
   * Runs one transaction on the tree of runs that contains `runId`. If that run does not exist yet, it is taken as
   * the root. A tree has one writer at a time.
   */
  async writeTree<T>(runId: string, change: (tree: RunTree) => Promise<T>, durable = true): Promise<T> {
    const transaction = async (db: Db) => {
      const root = await this.#rootOf(db, runId);
      await this.#engine.lock(db, root);
      const tree = new RunTree(db, this.content);
      const result = await change(tree);
      // The cached root may be stale: another process can delete a run and reuse its id in another tree.
      const opened = tree.writers.get(runId);
      if (opened && rootOf(opened.run) !== root) throw new WrongTreeError();
      await tree.save();
      return [result, [...tree.writers.values()]] as const;
    };
    const [result, writers] = await this.#engine.write(transaction, durable).catch((error) => {
      if (!(error instanceof WrongTreeError)) throw error;
      this.#roots.delete(runId);
      return this.#engine.write(transaction, durable);
    });
    this.#afterCommit(writers);
    if (durable) for (const { run } of writers) this.onDurable?.(run);
    return result;
  }

  /**
   * Makes the changes of many requests in flight in one transaction, whose number of statements hardly grows with the
   * number of runs. A change is left out if its attempt is over or superseded. The write is not durable.
   *
   * @param changes Each may read and write its step's reply record, and log events. A run may have only one change that
   *   is not superseded.
   * @returns The changes that were put off, because another transaction is writing to their tree.
   */
  async writeReplies<Change extends ReplyChange>(changes: readonly Change[]): Promise<Change[]> {
    const runIds = [...new Set(changes.map(({ attempt }) => attempt.runId))];
    const transaction = async (db: Db) => {
      const roots = new Set<string>();
      for (const runId of runIds) roots.add(await this.#rootOf(db, runId));
      const [locked, runs, fillJournal] = await Promise.all([
        this.#engine.tryLocks(db, [...roots]),
        findRuns(db, runIds),
        replies.preload(
          db,
          changes.map(({ attempt: { runId, step } }) => ({ runId, id: step })),
        ),
      ]);
      const tree = new RunTree(db, this.content, runs);
      const putOff: Change[] = [];
      for (const change of changes) {
        const run = runs.find(({ id }) => id === change.attempt.runId);
        if (!run) continue;
        if (!locked.includes(rootOf(run))) {
          this.#roots.set(run.id, rootOf(run));
          putOff.push(change);
          continue;
        }
        const writer = await tree.open(run.id);
        fillJournal(writer);
        const { isOver, isSuperseded } = await checkAttempt(writer, change.attempt);
        if (!isOver && !isSuperseded) await change.apply(writer);
      }
      await tree.save();
      return [putOff, [...tree.writers.values()]] as const;
    };
    const [putOff, writers] = await this.#engine.write(transaction, false);
    this.#afterCommit(writers);
    return putOff;
  }

  #afterCommit(writers: readonly RunWriter[]): void {
    for (const { run, hasNewEvents, isWorthAnnouncing } of writers) {
      this.#roots.set(run.id, rootOf(run));
      if (!hasNewEvents) continue;
      if (run.endedAt) this.content.evictTranscript(run.head);
      this.watcher.notify(run.id, run.endedAt ? ENDED : run.lastEvent, isWorthAnnouncing);
      this.onEvents?.(run);
    }
    for (const writer of writers) if (writer.emitted.length) this.onCommit?.(writer);
  }

  async #rootOf(db: Db, runId: string): Promise<string> {
    const known = this.#roots.get(runId);
    if (known !== undefined) return known;
    const run = await findRun(db, runId);
    return run ? rootOf(run) : runId;
  }

  /** Throws if a run belongs to another store. */
  checkStoreId(runId: string, storeId: string | undefined): void {
    if (storeId === undefined || storeId === this.id) return;
    throw new PerdureError(
      'store_mismatch',
      `Run "${runId}" belongs to store ${storeId}, but this process uses store ${this.id} at ${this.#engine.location}. ` +
        'Give every worker and client the same PERDURE_STORE.',
    );
  }

  /** Throws if the store has values that are encrypted with a key which this process lacks. */
  checkKeys(): Promise<void> {
    return this.read((db) => checkKeys(db, this.#engine.location));
  }

  waitForOpenWrites(): Promise<void> {
    return this.#engine.waitForOpenWrites();
  }

  scrub(vacuum: boolean): Promise<void> {
    return this.#engine.scrub(vacuum);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.#engine.close();
    this.watcher.wakeAll();
  }

  async #lastEvents(runIds: string[]) {
    const rows = await this.read((db) =>
      selectLastEvents(
        db,
        runIds.map((id) => ({ id })),
      ),
    );
    return rows.map(({ id, last_event, ended_at }) => ({ id, last_event: ended_at ? ENDED : last_event }));
  }
}
