/**
 * A run's journal: the small records in which activities note what they have started and finished, so that a retry
 * can pick up from there. It is stored in the table `work`.
 *
 * Each kind of record is defined once, beside its types, with one of the four functions at the end of this file. The
 * definition gives the record's key and says whether a fork inherits it. Other code reads and writes through that
 * definition, and never sees a key. A key is `STEP/PREFIX/ID` for a record of one step, and otherwise `PREFIX/ID`.
 * Keys and field names are stored, so they never change.
 */
import { pack, unpack } from '../content/packing.js';
import { prepared, preparedForRows } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import { fieldCodec, type StoredNames } from './stored-names.js';

/** Every kind of record. `forks.ts` must list each one, so that no kind is forgotten when a run is forked. */
export type RecordName =
  | 'replies'
  | 'stepResults'
  | 'sideRequests'
  | 'calls'
  | 'attemptTallies'
  | 'recordedResults'
  | 'stateValues'
  | 'stateSnapshots'
  | 'turnResults'
  | 'messageRefusals'
  | 'forgottenMessages'
  | 'resumedMessages'
  | 'standingApprovals'
  | 'notifications'
  | 'otherRequesters'
  | 'compensationSteps'
  | 'emittedEvents'
  | 'relayOffset'
  | 'flowStepNumbers'
  | 'flowPositions'
  | 'sourcePositions'
  | 'replayChecklist'
  | 'failureDeliveries';

/** One row of the journal. */
export interface Entry<Result, Progress> {
  /** How many times the work has been started. */
  attempts: number;
  /** Stored as plain JSON, so it holds hashes and counts and never users' content. */
  progress: Partial<Progress>;
  /** Stored encrypted. The first result that is written is final. */
  result?: Result;
}

type Row = Pick<Tables['work'], 'attempts' | 'progress' | 'result'>;

/** The part of a `RunWriter` that the journal needs. */
export interface JournalWriter {
  readonly db: Db;
  readonly run: { readonly id: string };
  /** The rows that this transaction has read, so that each costs one query. */
  readonly journalRows?: Map<string, Row | undefined>;
  /** If set, writes are collected here, and the transaction makes them together at its end. */
  readonly deferredRows?: Tables['work'][];
}

interface Definition<Id, Result, Progress> {
  prefix: string;
  /** For a record that belongs to one step: that step. */
  stepOf?(id: Id): number;
  /** The rest of the key. */
  suffixOf?(id: Id): string | number;
  /**
   * Whether a fork gets a copy. It never gets a record of the step that it starts from, or of a later one. A function
   * decides for each entry: it returns the progress that the copy is to have, or undefined for no copy.
   */
  inheritedByFork:
    | boolean
    | ((entry: Entry<Result, Progress>, from: number) => Partial<Progress> | undefined);
  storedProgressNames?: StoredNames<Progress>;
  storedResultNames?: StoredNames<Result>;
}

/** What `forks.ts` needs of a kind of record. */
export interface Inheritable {
  /** Copies the records that a fork from step `from` inherits. */
  inherit(fork: JournalWriter, sourceId: string, from: number): Promise<void>;
}

export interface RecordKind<Id, Value, Written = Value> extends Inheritable {
  read(db: Db, runId: string, id: Id): Promise<Value>;
  /** Reads inside a write to the run. */
  get(writer: JournalWriter, id: Id): Promise<Value>;
  /** Reads many runs' records together, so that `get` then costs no query. */
  preload(db: Db, wanted: readonly { runId: string; id: Id }[]): Promise<(writer: JournalWriter) => void>;
  /** Does nothing if the record has a result already. */
  write(writer: JournalWriter, id: Id, value: Written): Promise<void>;
  /** Overwrites a result too. It is for retries and forks, which take back or edit what has been recorded. */
  replace(writer: JournalWriter, id: Id, value: Value): Promise<void>;
  /** Lists a run's records of this kind, or those of one step, in the order of their steps. */
  list(db: Db, runId: string, step?: number): Promise<{ suffix: string; value: Value }[]>;
}

const ROWS_PER_INSERT = 500;

const selectRow = prepared((db, { runId, key }: { runId: string; key: string }) =>
  db
    .selectFrom('work')
    .select(['attempts', 'progress', 'result'])
    .where('run_id', '=', runId)
    .where('key', '=', key),
);

const selectRows = preparedForRows((db, wanted: { runId: string; key: string }[]) =>
  db
    .selectFrom('work')
    .selectAll()
    .where((row) => row.or(wanted.map(({ runId, key }) => row.and({ run_id: runId, key })))),
);

export const upsertJournalRows = preparedForRows((db, rows: Tables['work'][]) =>
  db
    .insertInto('work')
    .values(
      rows.map(({ run_id, key, attempts, progress, result }) => ({
        run_id,
        key,
        attempts,
        progress,
        result,
      })),
    )
    .onConflict((conflict) =>
      conflict
        .columns(['run_id', 'key'])
        .doUpdateSet(({ ref }) => ({
          attempts: ref('excluded.attempts'),
          progress: ref('excluded.progress'),
          result: ref('excluded.result'),
        }))
        .where('work.result', 'is', null),
    ),
);

function defineRecord<Id, Result, Progress, Value>(
  definition: Definition<Id, Result, Progress>,
  toValue: (entry: Entry<Result, Progress>) => Value,
  toEntry: (value: Value) => Entry<Result, Progress>,
): RecordKind<Id, Value> {
  const { prefix, stepOf, suffixOf, inheritedByFork } = definition;
  const progressCodec = fieldCodec<Partial<Progress>>(definition.storedProgressNames);
  const resultCodec = fieldCodec(definition.storedResultNames);
  const joinKey = (step?: number | string, suffix?: number | string) =>
    [step, prefix, suffix].filter((part) => part !== undefined).join('/');
  const keyOf = (id: Id) => joinKey(stepOf?.(id), suffixOf?.(id));

  async function parse(db: Db, row: Row | undefined): Promise<Entry<Result, Progress>> {
    if (!row) return { attempts: 0, progress: {} };
    const result = row.result ? resultCodec.fromStored(await unpack<Result>(db, row.result)) : undefined;
    return { attempts: row.attempts, progress: progressCodec.fromStored(JSON.parse(row.progress)), result };
  }

  async function write(writer: JournalWriter, id: Id, value: Value): Promise<void> {
    const { db, run, journalRows, deferredRows } = writer;
    const entry = toEntry(value);
    const key = keyOf(id);
    const row = {
      run_id: run.id,
      key,
      attempts: entry.attempts,
      progress: JSON.stringify(progressCodec.toStored(entry.progress)),
      result: entry.result === undefined ? null : await pack(db, resultCodec.toStored(entry.result)),
    };
    if (deferredRows) return void deferredRows.push(row);
    journalRows?.delete(key);
    await upsertJournalRows(db, [row]);
  }

  async function rowsOf(db: Db, runId: string, onlyStep?: number) {
    const pattern = joinKey(stepOf && (onlyStep ?? '%'), suffixOf && '%');
    const query = db.selectFrom('work').selectAll().where('run_id', '=', runId).where('key', 'like', pattern);
    const rows = (await query.execute()).flatMap((row) => {
      const parts = row.key.split('/');
      const step = stepOf ? Number(parts.shift()) : 0;
      return parts.shift() === prefix ? { row, step, suffix: parts.join('/') } : [];
    });
    return rows.sort((a, b) => a.step - b.step);
  }

  return {
    write,

    async read(db, runId, id) {
      const [row] = await selectRow(db, { runId, key: keyOf(id) });
      return toValue(await parse(db, row));
    },

    async get({ db, run, journalRows }, id) {
      const key = keyOf(id);
      const [row] = journalRows?.has(key)
        ? [journalRows.get(key)]
        : await selectRow(db, { runId: run.id, key });
      journalRows?.set(key, row);
      return toValue(await parse(db, row));
    },

    async preload(db, wanted) {
      const rows = await selectRows(
        db,
        wanted.map(({ runId, id }) => ({ runId, key: keyOf(id) })),
      );
      return ({ run, journalRows }) => {
        for (const row of rows) if (row.run_id === run.id) journalRows?.set(row.key, row);
      };
    },

    async replace(writer, id, value) {
      const { db, run } = writer;
      await db.deleteFrom('work').where('run_id', '=', run.id).where('key', '=', keyOf(id)).execute();
      await write(writer, id, value);
    },

    async list(db, runId, step) {
      const found = [];
      for (const { row, suffix } of await rowsOf(db, runId, step))
        found.push({ suffix, value: toValue(await parse(db, row)) });
      return found;
    },

    async inherit({ db, run, journalRows }, sourceId, from) {
      if (!inheritedByFork) return;
      const copies: Tables['work'][] = [];
      for (const { row, step } of await rowsOf(db, sourceId)) {
        if (step >= from) break;
        const copy = { ...row, run_id: run.id };
        if (inheritedByFork !== true) {
          const progress = inheritedByFork(await parse(db, row), from);
          if (!progress) continue;
          copy.progress = JSON.stringify(progressCodec.toStored(progress));
        }
        copies.push(copy);
      }
      journalRows?.clear();
      for (let at = 0; at < copies.length; at += ROWS_PER_INSERT)
        await db
          .insertInto('work')
          .values(copies.slice(at, at + ROWS_PER_INSERT))
          .execute();
    },
  };
}

/** Defines a record of work that may take several attempts. It has progress until it has its result. */
export function attemptRecord<Id, Result, Progress>(
  definition: Definition<Id, Result, Progress>,
): RecordKind<Id, Entry<Result, Progress>> {
  const same = (entry: Entry<Result, Progress>) => entry;
  return defineRecord(definition, same, same);
}

/** Defines a record of one value, which the first write sets for good. */
export function writeOnceRecord<Id, Value>(
  definition: Definition<Id, Value, object>,
): RecordKind<Id, Value | undefined, Value> {
  return defineRecord<Id, Value, object, Value | undefined>(
    definition,
    ({ result }) => result,
    (result) => ({ attempts: result === undefined ? 0 : 1, progress: {}, result }),
  );
}

/** Defines a record whose fields each write replaces. `isSet` only decides whether `attempts` is stored as 1 or 0. */
export function mutableRecord<Id, Fields>(
  definition: Definition<Id, never, Fields> & { isSet?(fields: Partial<Fields>): boolean },
): RecordKind<Id, Partial<Fields>> {
  return defineRecord<Id, never, Fields, Partial<Fields>>(
    definition,
    ({ progress }) => progress,
    (progress) => ({ attempts: definition.isSet?.(progress) ? 1 : 0, progress }),
  );
}

/** Defines a record of one whole number, which starts at 0. */
export function counterRecord<Id>(definition: Definition<Id, never, object>): RecordKind<Id, number> {
  return defineRecord<Id, never, object, number>(
    definition,
    ({ attempts }) => attempts,
    (attempts) => ({ attempts, progress: {} }),
  );
}
