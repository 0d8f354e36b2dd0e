/**
 * Retries or cancels the runs that match a filter.
 *
 * - All the runs are selected before any is changed. So each has one turn, even if it fails again at once, and a run
 *   that starts meanwhile is left alone.
 * - A sub-agent's run that matches stands for its root, because a tree of runs is retried or cancelled as a whole.
 * - A run is checked again when its turn comes, and is skipped if it no longer matches.
 * - A run that Temporal does not know is changed only if the filter asks for `run_lost`. To a client that is connected
 *   to the wrong namespace, every healthy run looks lost.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { PerdureError, toFailure } from '../agent/types/errors.js';
import { hasEnded, type RunState } from '../agent/types/waits.js';
import {
  anyValue,
  booleanOption,
  functionOption,
  mustBe,
  optionsSchema,
  parseOrThrow,
} from '../schema/options.js';
import {
  findRun,
  listRuns,
  type RunQuery,
  type RunRecord,
  readEnding,
  rootOf,
} from '../store/records/runs.js';
import type { BulkOptions, BulkOutcome } from './bulk-types.js';
import { cancelRun } from './cancel.js';
import { parseLimits, restartRun, whyNotRetryable } from './retry.js';
import { runFilterFields, toRunQuery } from './run-filter.js';
import type { LocatedRun, RunLookup } from './run-lookup.js';
import type { Client } from './types.js';

const AT_ONCE = 16;
const PAGE = 500;
/** When this many runs in a row have failed for want of Temporal, the rest fail without being tried. */
const OUTAGE_FAILURES = AT_ONCE;

interface Action {
  /** The name of the client's method. */
  name: string;
  verb: string;
  /** The states of the runs that the action applies to. */
  states: RunState[];
  /** Says why a run that is in one of those states must be passed over, if it must. */
  whyNot?(root: LocatedRun['summary']): string | undefined;
  apply(root: Required<LocatedRun>): Promise<void>;
}

/** A root run, with the runs of its tree that have matched. */
interface Target {
  id: string;
  agent: string;
  matches: string[];
}

type RetryRunsOptions = Parameters<Client['retryRuns']>[0];

const bulkFields = {
  ...runFilterFields,
  all: booleanOption,
  dryRun: booleanOption,
  signal: mustBe('an AbortSignal', (signal) => signal instanceof AbortSignal),
  onProgress: functionOption,
};
const cancelRunsSchema = optionsSchema<BulkOptions>(bulkFields);
const retryRunsSchema = optionsSchema<RetryRunsOptions>({ ...bulkFields, limits: anyValue });

export async function retryRuns(lookup: RunLookup, options: RetryRunsOptions): Promise<BulkOutcome[]> {
  parseOrThrow(retryRunsSchema, options, 'retryRuns', 'invalid_input');
  const limits = parseLimits(options.limits);
  return new BulkChange(lookup, options, {
    name: 'retryRuns',
    verb: 'retried',
    states: ['failed'],
    whyNot: whyNotRetryable,
    // A store may serve several task queues, and the workers of this client's queue may lack the run's agent.
    apply: (root) => restartRun(lookup, root, { limits, ownQueue: true }),
  }).run();
}

export async function cancelRuns(lookup: RunLookup, options: BulkOptions): Promise<BulkOutcome[]> {
  parseOrThrow(cancelRunsSchema, options, 'cancelRuns', 'invalid_input');
  return new BulkChange(lookup, options, {
    name: 'cancelRuns',
    verb: 'cancelled',
    states: ['running', 'waiting'],
    apply: ({ summary }) => cancelRun(lookup, summary),
  }).run();
}

class BulkChange {
  readonly #lookup: RunLookup;
  readonly #options: BulkOptions;
  readonly #action: Action;
  readonly #query: Omit<RunQuery, 'limit'>;
  readonly #wantsLost: boolean;
  /** How many runs in a row have failed for want of Temporal. */
  #unreached = 0;

  constructor(lookup: RunLookup, options: BulkOptions, action: Action) {
    this.#lookup = lookup;
    this.#options = options;
    this.#action = action;
    this.#wantsLost = options.errorCode === 'run_lost';
    const query = toRunQuery(options);
    checkFilter(options, action);
    this.#query = this.#wantsLost ? query : { ...query, state: options.state ?? action.states };
  }

  async run(): Promise<BulkOutcome[]> {
    const { signal, onProgress } = this.#options;
    const targets = await this.#select();
    if (targets[0]) await this.#checkTemporal(targets[0]);
    const outcomes = targets.map((target): BulkOutcome => ({ ...identify(target), status: 'stopped' }));
    const total = targets.length;
    let done = 0;
    onProgress?.({ done, total });
    // The loops share one generator. If `onProgress` throws in one of them, the generator closes and the others end.
    const remaining = (function* () {
      yield* targets.entries();
    })();
    const takeTurns = async () => {
      for (const [index, target] of remaining) {
        if (signal?.aborted) return;
        const outcome = await this.#attempt(target);
        outcomes[index] = outcome;
        onProgress?.({ done: ++done, total, outcome });
        await nextTurn();
      }
    };
    for (const loop of await Promise.allSettled(Array.from({ length: AT_ONCE }, takeTurns)))
      if (loop.status === 'rejected') throw loop.reason;
    return outcomes;
  }

  /** Returns the roots of the matching runs, oldest first. */
  async #select(): Promise<Target[]> {
    const { store } = this.#lookup;
    const targets = new Map<string, Target>();
    for (let beforeSeq: number | undefined; ; ) {
      // SQLite answers without yielding, so nothing else could run meanwhile, not even what aborts the signal.
      await nextTurn();
      this.#options.signal?.throwIfAborted();
      const page = await store.read((db) => listRuns(db, { ...this.#query, beforeSeq, limit: PAGE }));
      for (const record of page) {
        if (!(await this.#hasErrorCode(record))) continue;
        const id = rootOf(record);
        const target = targets.get(id) ?? { id, agent: record.agent, matches: [] };
        target.matches.unshift(record.id);
        targets.set(id, target);
      }
      if (page.length < PAGE) break;
      beforeSeq = page.at(-1)?.seq;
    }
    for (const target of targets.values()) {
      if (target.matches.every((id) => id === target.id)) continue;
      target.agent = (await store.read((db) => findRun(db, target.id)))?.agent ?? target.agent;
    }
    return [...targets.values()].reverse();
  }

  /** Throws if Temporal is down, unless the store alone can answer, as it can in a dry run on runs that have failed. */
  async #checkTemporal({ id }: Target): Promise<void> {
    if (this.#options.dryRun && this.#action.states.every(hasEnded) && !this.#wantsLost) return;
    // Any other error concerns this one run, and is reported in its turn.
    await this.#lookup.temporal.describe(id).catch((error) => isOutage(error) && Promise.reject(error));
  }

  /** Only Temporal can tell whether a run is lost, and it is asked when the run's turn comes. */
  async #hasErrorCode({ id }: RunRecord): Promise<boolean> {
    const { errorCode } = this.#options;
    if (errorCode === undefined || this.#wantsLost) return true;
    return (await this.#lookup.store.read((db) => readEnding(db, id)))?.failure?.code === errorCode;
  }

  async #attempt(target: Target): Promise<BulkOutcome> {
    const failed = (error: unknown): BulkOutcome => {
      const { code, message } = toFailure(error);
      return { ...identify(target), status: 'failed', error: { code, message } };
    };
    if (this.#unreached >= OUTAGE_FAILURES)
      return failed(
        new PerdureError('temporal_unavailable', 'It was not tried, because Temporal cannot be reached.'),
      );
    try {
      const outcome = await this.#change(target);
      if (outcome.status === 'requested') this.#unreached = 0;
      return outcome;
    } catch (error) {
      this.#unreached = isOutage(error) ? this.#unreached + 1 : 0;
      return failed(error);
    }
  }

  async #change(target: Target): Promise<BulkOutcome> {
    const skipped = (reason: string): BulkOutcome => ({ ...identify(target), status: 'skipped', reason });
    if (!(await this.#stillMatches(target))) return skipped('It no longer matches the filter.');
    const root = await this.#lookup.locateRecorded(target.id);
    const { state, error } = root.summary;
    const isLost = error?.code === 'run_lost';
    if (isLost !== this.#wantsLost)
      return skipped(
        isLost
          ? 'Temporal does not know it. If the address and namespace are right, select it by the error code run_lost.'
          : 'It is not lost.',
      );
    if (!isLost && !this.#action.states.includes(state)) return skipped(`It is ${state}.`);
    const refusal = this.#action.whyNot?.(root.summary);
    if (refusal) return skipped(`It cannot be ${this.#action.verb}: ${refusal}`);
    if (this.#options.dryRun) return { ...identify(target), status: 'selected' };
    await this.#action.apply(root);
    return { ...identify(target), status: 'requested' };
  }

  async #stillMatches({ matches }: Target): Promise<boolean> {
    for (const id of matches) {
      const [record] = await this.#lookup.store.read((db) => listRuns(db, { ...this.#query, id, limit: 1 }));
      if (record && (await this.#hasErrorCode(record))) return true;
    }
    return false;
  }
}

function isOutage(error: unknown): boolean {
  return error instanceof PerdureError && error.code === 'temporal_unavailable';
}

function identify({ id, agent, matches }: Target) {
  return { id, agent, ...(!matches.includes(id) && { matchedSubAgent: matches[0] }) };
}

/** Throws if the filter is empty, or if it can match no run that the action applies to. */
function checkFilter(options: BulkOptions, { name, verb, states }: Action): void {
  const { all, agent, state, parent, metadata, errorCode, since, until } = options;
  const invalid = (message: string) => new PerdureError('invalid_input', message);
  // `parent: null` is no condition here, because only roots are changed in any case.
  const conditions = [agent, state, parent, errorCode, since, until, ...Object.keys(metadata ?? {})];
  if (!all && conditions.every((condition) => condition === undefined || condition === null))
    throw invalid(`${name} needs a filter. To select every ${states.join(' or ')} run, pass all: true.`);
  const only = `Only a ${states.join(' or ')} run can be ${verb}`;
  if (state && !states.includes(state)) throw invalid(`${only}, so the state cannot be ${state}.`);
  if (errorCode && errorCode !== 'run_lost' && !states.some(hasEnded))
    throw invalid(`${only}, and a run with the error code ${errorCode} has ended.`);
}
