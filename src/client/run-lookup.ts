import { LRUCache } from 'lru-cache';
import { compensationStateOf } from '../activities/compensation/begin-and-end.js';
import { endRun } from '../activities/run/end.js';
import { type Failure, PerdureError } from '../agent/types/errors.js';
import { toUsage } from '../agent/types/usage.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { readMetadata } from '../store/records/metadata.js';
import { findRun, type RunRecord, readEnding, readRun, unknownRunError } from '../store/records/runs.js';
import type { Store } from '../store/store.js';
import { failIfStoreIsBehind, hasOwnEnding, recordForgottenEnd, stopOf } from './reconcile.js';
import { type Execution, isOver, type TemporalLink } from './temporal.js';
import type { RunSummary } from './types.js';

/** The deadline for asking Temporal about a run. It is short because the store can answer without Temporal. */
const QUICK_CHECK_MS = 1500;

/** A run's current state. `record` is missing if no worker has opened the run. */
export interface LocatedRun {
  summary: RunSummary;
  record?: RunRecord;
}

/** Finds runs. The store holds their records, but only Temporal knows whether a run is still alive. */
export class RunLookup {
  readonly store: Store;
  readonly temporal: TemporalLink;
  readonly #checkedIdle = new LRUCache<string, true>({ max: 1000 });

  constructor(store: Store, temporal: TemporalLink) {
    this.store = store;
    this.temporal = temporal;
  }

  async locate(id: string, { confirm = true } = {}): Promise<LocatedRun> {
    const record = await this.store.read((db) => findRun(db, id));
    if (!record) return this.#locateUnrecorded(id);
    return confirm ? this.confirm(record) : this.describe(record);
  }

  /**
   * Like `locate`, but requires a record. A run that was started directly on Temporal has none until a worker opens it.
   */
  async locateRecorded(id: string): Promise<Required<LocatedRun>> {
    const { summary, record } = await this.locate(id);
    if (record) return { summary, record };
    throw new PerdureError('unknown_run', `No worker has opened run "${id}" yet.`, { retryable: true });
  }

  /** Asks Temporal about a run that the store shows as live, and records the run's end if its workflow has closed. */
  async confirm(record: RunRecord): Promise<LocatedRun> {
    if (record.endedAt) return this.describe(record);
    let execution: Execution | undefined;
    try {
      execution = await this.temporal.describe(record.id, QUICK_CHECK_MS);
    } catch (error) {
      // The record alone answers if Temporal is down, or if the history needs a key that was removed.
      if (
        error instanceof MissingKeyError ||
        (error instanceof PerdureError && error.code === 'temporal_unavailable')
      )
        return this.describe(record);
      throw error;
    }
    this.store.checkStoreId(record.id, execution?.memo?.store);

    const failure = execution && failureOf(execution);
    if (execution && hasOwnEnding(execution)) {
      await recordForgottenEnd(this, record, stopOf(execution));
    } else if (failure) {
      // If a retry has begun since the record was read, the closed workflow is an old one, and the run has not ended.
      await this.store.writeRun(record.id, async (writer) => {
        if (writer.run.attributes.epoch === record.attributes.epoch) await endRun(writer, { failure });
      });
    }
    // A sub-agent's run is recorded a moment before its workflow starts. Until then, it is alive if its parent is.
    const parent = execution ? undefined : record.attributes.ancestors?.at(-1);
    const parentIsAlive = parent !== undefined && !(await this.locate(parent)).summary.error;
    const located = await this.describe(await this.store.read((db) => readRun(db, record.id)));
    if (execution && located.record?.state === 'running')
      await this.#checkIdle(record.id, execution, located.record);
    if (execution || parentIsAlive || located.summary.endedAt) return located;
    // This failure is not recorded, because the client may be connected to the wrong server while the run is healthy.
    const message =
      'Temporal does not know this run. Check the address and namespace, or start it again with the same id and input to resume it.';
    return {
      ...located,
      summary: { ...located.summary, state: 'failed', error: { code: 'run_lost', message } },
    };
  }

  /**
   * A workflow that only waits, while the store shows its run as working, may be waiting for something that a restored
   * store has forgotten. It may also be asleep, so it is asked, once for each state of the run.
   */
  async #checkIdle(id: string, execution: Execution, record?: RunRecord): Promise<void> {
    const state = `${record?.lastEvent} ${id}`;
    if (!execution.isIdle || isOver(execution) || this.#checkedIdle.has(state)) return;
    if ((await failIfStoreIsBehind(this, id)) !== undefined) this.#checkedIdle.set(state, true);
  }

  async describe(record: RunRecord): Promise<LocatedRun> {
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
      ...(attributes.ancestors && { parent: attributes.ancestors.at(-1) }),
      ...(attributes.fork && { forkOf: attributes.fork }),
      ...(attributes.handOffs && { handedTo: attributes.handOffs.at(-1)?.[1] }),
      ...(attributes.flow && { flow: true }),
      ...(attributes.conversation && {
        conversation: { turn: attributes.turn?.number ?? 0, idle: !attributes.turn?.open },
      }),
      ...(metadata && { metadata }),
      ...(attributes.spending && {
        spending: attributes.spending.map((part) => ({ ...part, usage: toUsage(part.usage) })),
      }),
    };
    const compensation = compensationStateOf(record);
    if (compensation) summary.compensation = compensation;
    if (state === 'failed' || state === 'cancelled') {
      summary.error = (await this.store.read((db) => readEnding(db, id)))?.failure;
    }
    return { summary, record };
  }

  /** A run that was started straight on Temporal has no record until a worker opens it. */
  async #locateUnrecorded(id: string): Promise<LocatedRun> {
    const execution = await this.temporal.describe(id, QUICK_CHECK_MS).catch((error) => {
      if (!(error instanceof PerdureError && error.code === 'temporal_unavailable')) throw error;
      throw new PerdureError(error.code, `The store has no run with the id "${id}". ${error.message}`, {
        retryable: true,
      });
    });
    if (!execution) throw unknownRunError(id);
    this.store.checkStoreId(id, execution.memo?.store);
    const record = await this.store.read((db) => findRun(db, id));
    if (record) return this.confirm(record);
    // A run gets its memo when it is recorded, so a closed run with a memo and no record has been deleted.
    if (execution.memo && isOver(execution)) {
      const { message } = unknownRunError(id);
      const why =
        'Temporal has its history, so it has been deleted, or is newer than a backup that was restored.';
      throw new PerdureError('unknown_run', `${message} ${why}`);
    }
    await this.#checkIdle(id, execution);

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

/** The failure of a run whose workflow closed before it could record the run's end. */
function failureOf(execution: Execution): Failure | undefined {
  if (!isOver(execution)) return undefined;
  const { status } = execution;
  return (
    stopOf(execution) ?? {
      code: 'internal',
      message: `Its workflow closed as ${status} and left no record. See its history in Temporal.`,
    }
  );
}
