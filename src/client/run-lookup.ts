import { endRun } from '../activities/run/end.js';
import { CANCELLED, type Failure, PerdureError } from '../agent/types/errors.js';
import { toUsage } from '../agent/types/usage.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { readMetadata } from '../store/records/metadata.js';
import { findRun, type RunRecord, readEnding, readRun, unknownRunError } from '../store/records/runs.js';
import type { Store } from '../store/store.js';
import { type Execution, isOver, type TemporalLink } from './temporal.js';
import type { RunSummary } from './types.js';

/** The store can answer alone, so a reader does not wait long for Temporal's second opinion. */
const GLANCE_MS = 1500;

/** A run as it stands. Without a record, the store has yet to hear of it, or never will. */
export interface Located {
  summary: RunSummary;
  record?: RunRecord;
}

/** Finds runs. The store is their record, and Temporal has the last word on whether one is alive. */
export class RunLookup {
  readonly store: Store;
  readonly temporal: TemporalLink;

  constructor(store: Store, temporal: TemporalLink) {
    this.store = store;
    this.temporal = temporal;
  }

  async locate(id: string): Promise<Located> {
    const record = await this.store.read((db) => findRun(db, id));
    return record ? this.confirm(record) : this.#unrecorded(id);
  }

  /** For what needs the store's record, which a run started straight on Temporal lacks until a worker opens it. */
  async locateRecorded(id: string): Promise<Required<Located>> {
    const { summary, record } = await this.locate(id);
    if (record) return { summary, record };
    throw new PerdureError('unknown_run', `No worker has opened run "${id}" yet.`, { retryable: true });
  }

  /** Checks a run that the store takes to be alive, and records its end if Temporal ended it unannounced. */
  async confirm(record: RunRecord): Promise<Located> {
    if (record.endedAt) return this.describe(record);
    let execution: Execution | undefined;
    try {
      execution = await this.temporal.describe(record.id, GLANCE_MS);
    } catch (error) {
      // One run whose history has a key that was dropped must not take a whole listing down with it.
      if (
        error instanceof MissingKeyError ||
        (error instanceof PerdureError && error.code === 'temporal_unavailable')
      )
        return this.describe(record);
      throw error;
    }
    this.store.checkStoreId(record.id, execution?.memo?.store);

    const failure = execution && failureOf(execution);
    if (failure) {
      // A retry may have begun since the record was read, and then that closed workflow is not the run's latest.
      await this.store.writeRun(record.id, async (writer) => {
        if (writer.run.attributes.retries === record.attributes.retries) await endRun(writer, { failure });
      });
    }
    // A sub-agent is on record a moment before its workflow starts, and is as alive as its parent until then.
    const parent = execution ? undefined : record.attributes.above?.at(-1);
    const parentLives = parent !== undefined && !(await this.locate(parent)).summary.error;
    const located = await this.describe(await this.store.read((db) => readRun(db, record.id)));
    if (execution || parentLives || located.summary.endedAt) return located;
    // This is not recorded: the client may be looking at the wrong server, and the run be well elsewhere.
    const message =
      'Temporal does not know this run. Check the address and namespace, or start it again with the same id and input to resume it.';
    return {
      ...located,
      summary: { ...located.summary, state: 'failed', error: { code: 'run_lost', message } },
    };
  }

  async describe(record: RunRecord): Promise<Located> {
    const { id, agent, state, step, usage, startedAt, endedAt, attributes } = record;
    const metadata = await this.store.read((db) => readMetadata(db, record, 0));
    const summary: RunSummary = {
      id,
      agent,
      state,
      step,
      usage: toUsage(usage),
      startedAt,
      ...(endedAt && { endedAt }),
      ...(attributes.above && { parent: attributes.above.at(-1) }),
      ...(attributes.fork && { forkOf: attributes.fork }),
      ...(attributes.speakers && { handedTo: attributes.speakers.at(-1)?.[1] }),
      ...(attributes.flow && { flow: true }),
      ...(attributes.conversation && {
        conversation: { turn: attributes.turn?.number ?? 0, idle: !attributes.turn?.open },
      }),
      ...(metadata && { metadata }),
      ...(attributes.spending && {
        spending: attributes.spending.map((part) => ({ ...part, usage: toUsage(part.usage) })),
      }),
    };
    if (state === 'failed' || state === 'cancelled') {
      summary.error = (await this.store.read((db) => readEnding(db, id)))?.failure;
    }
    return { summary, record };
  }

  /** A run that was started straight on Temporal has no record until a worker opens it. */
  async #unrecorded(id: string): Promise<Located> {
    const execution = await this.temporal.describe(id, GLANCE_MS).catch((error) => {
      if (!(error instanceof PerdureError && error.code === 'temporal_unavailable')) throw error;
      throw new PerdureError(error.code, `The store has no run with the id "${id}". ${error.message}`, {
        retryable: true,
      });
    });
    if (!execution) throw unknownRunError(id);
    this.store.checkStoreId(id, execution.memo?.store);
    const record = await this.store.read((db) => findRun(db, id));
    if (record) return this.confirm(record);
    // Only a run that has been recorded has a memo, so this one has been deleted.
    if (execution.memo && isOver(execution)) throw unknownRunError(id);

    const agent = String((await this.temporal.inputOf(id))?.agent);
    const error = failureOf(execution);
    const state = !error ? 'running' : error.code === 'internal' ? 'failed' : 'cancelled';
    return {
      summary: {
        id,
        agent,
        state,
        step: 0,
        usage: toUsage({}),
        startedAt: execution.startedAt,
        ...(error && { error }),
      },
    };
  }
}

/** A workflow records its run's end before it closes, so these apply only when it had no chance to. */
function failureOf(execution: Execution): Failure | undefined {
  if (!isOver(execution)) return undefined;
  const { status } = execution;
  if (status === 'TERMINATED')
    return { code: 'terminated', message: 'Its workflow was terminated in Temporal.' };
  if (status === 'TIMED_OUT')
    return {
      code: 'terminated',
      message: 'Its workflow reached the execution timeout that it was started with.',
    };
  if (status === 'CANCELLED') return { ...CANCELLED };
  return {
    code: 'internal',
    message: `Its workflow closed as ${status} and left no record. See its history in Temporal.`,
  };
}
