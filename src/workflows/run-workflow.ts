import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  ContinueAsNew,
  condition,
  defineQuery,
  defineSignal,
  isCancellation,
  setHandler,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import { outOfTime } from '../agent/loop/limits.js';
import type { LoopState, Resolution } from '../agent/loop/protocol.js';
import { CANCELLED, type Failure, RunFailure, stateAfter, toFailure } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { toUsage, type UsageCounters } from '../agent/types/usage.js';
import {
  type CloseRunResult,
  type EndOfRun,
  INLINE_WAIT_SIGNAL,
  type InlineWaitOpened,
  type ListedWait,
  LOGGED_QUERY,
  type RunStart,
  VERIFY_SIGNAL,
} from './activity-types.js';
import { callEffects } from './call-effects.js';
import { CHILD_WAITS_SIGNAL, ChildRuns, type ChildWaitsUpdate } from './child-runs.js';
import { undoCalls } from './compensation.js';
import type { WorkflowInput } from './continue-as-new.js';
import { HISTORY_FULL, isHistoryFull } from './continue-as-new.js';
import { type AgentRunResult, type AgentRunStatus, decide, send, status } from './definitions.js';
import { causeOf, Dispatcher } from './dispatch.js';
import { Inbox } from './inbox.js';
import { publishWaiting } from './search-attributes.js';
import { PendingWaits, RESOLVED_SIGNAL } from './waits/pending-waits.js';

/** A query's result may take 2 MiB. */
const STATUS_CHARACTERS = 600_000;
const INTERNAL = { description: 'For Perdure alone.' };

/**
 * The part of the workflow that agents and flows share. It records the run's start and end, handles signals, and
 * answers the `status` query.
 */
export class RunWorkflow {
  readonly input: WorkflowInput;
  readonly dispatcher = new Dispatcher();
  readonly pendingWaits: PendingWaits = new PendingWaits(this.dispatcher, (waitId) =>
    this.childRuns.waits.some(({ id }) => id === waitId),
  );
  readonly inbox = new Inbox(this.dispatcher);
  readonly childRuns = new ChildRuns(this.dispatcher, this.pendingWaits);
  readonly progress: { step: number; usage: UsageCounters; turn?: number; idle?: boolean };
  readonly #request: object;
  #closing = false;
  #compensating = false;
  #closed: CloseRunResult | undefined;

  constructor(input: unknown) {
    const { store, ref, retry, compensate, parent, resume, carried, ...request }: WorkflowInput = isObject(
      input,
    )
      ? input
      : {};
    const continued = workflowInfo().continuedFromExecutionRunId ? { resume, carried } : {};
    this.input = { agent: request.agent, store, ref, retry, compensate, parent, ...continued };
    this.#request = request;
    this.progress = { step: resume?.step ?? 0, usage: resume?.usage ?? {}, turn: resume?.turn };
    Object.assign(this.dispatcher, {
      store,
      agent: request.agent,
      priority: this.input.carried?.priority,
      ordered: this.input.carried?.ordered,
      epoch: this.input.carried?.retries,
      logged: this.input.carried?.logged,
    });

    const { pendingWaits, inbox, childRuns } = this;
    setHandler(decide, (signal) => pendingWaits.receive(signal), { description: 'Answers a wait.' });
    setHandler(send, (signal) => inbox.receive(signal), { description: 'Sends the run a message.' });
    setHandler(
      defineSignal<[InlineWaitOpened]>(INLINE_WAIT_SIGNAL),
      (opened) => pendingWaits.addInlineWait(opened),
      INTERNAL,
    );
    setHandler(
      defineSignal<[ChildWaitsUpdate]>(CHILD_WAITS_SIGNAL),
      (update) => childRuns.applyUpdate(update),
      INTERNAL,
    );
    setHandler(
      defineSignal<[{ waitId: string; resolution: Resolution }]>(RESOLVED_SIGNAL),
      (signal) => void (signal?.resolution && pendingWaits.resolve([signal.waitId], signal.resolution)),
      INTERNAL,
    );
    const verify = () => this.dispatcher.bookkeeping('perdure.verify', {}, 'Compare with the store');
    setHandler(defineSignal(VERIFY_SIGNAL), () => void verify().catch(() => undefined), INTERNAL);
    setHandler(defineQuery<number>(LOGGED_QUERY), () => this.dispatcher.logged ?? 0, INTERNAL);
    setHandler(status, () => this.#status(), { description: 'Where the run stands.' });
  }

  /** Whether every signal received so far is in the store, so that ending this execution would lose none. */
  get drained(): boolean {
    return this.pendingWaits.drained && this.inbox.drained;
  }

  /** Records the run's start, runs `body`, and records how the run ended. */
  async run(body: (start: RunStart) => Promise<EndOfRun>): Promise<AgentRunResult> {
    try {
      const start = await this.#open();
      this.#closed =
        'closed' in start
          ? start.closed
          : await Promise.race([this.#runToEnd(start, body), this.#failIfStoreRestored()]);
    } catch (error) {
      if (error instanceof ContinueAsNew) throw error;
      // The error becomes a Temporal failure below. If it were thrown as it is, Temporal would retry the task forever.
      this.#closed = {
        step: this.progress.step,
        usage: toUsage(this.progress.usage),
        failure: failureOf(error),
      };
    }
    this.inbox.logUnstored();
    const { failure, step: _, logged: __, ...result } = this.#closed;
    if (!failure) return result;
    if (failure.code === 'cancelled' && CancellationScope.current().consideredCancelled) {
      throw new CancelledFailure(failure.message);
    }
    throw ApplicationFailure.nonRetryable(failure.message, failure.code, failure);
  }

  /**
   * Runs `work` in a scope that is cancelled when the deadline passes, a decision aborts the run, `stopped` returns a
   * failure, or the history is full. It then throws that reason in place of the cancellation.
   */
  async guard<T>(
    { deadline, limits }: Pick<LoopState, 'deadline' | 'limits'>,
    work: () => Promise<T>,
    stopped?: () => Failure | undefined,
  ): Promise<T> {
    if (deadline !== undefined && deadline <= Date.now()) throw outOfTime(limits);
    const scope = new CancellationScope({ cancellable: true, timeout: deadline && deadline - Date.now() });
    // A turn that starts on a full history continues as new at its first checkpoint, so it need not fail.
    const startedFull = isHistoryFull();
    const reason = () =>
      this.pendingWaits.aborted ??
      stopped?.() ??
      (!startedFull && isHistoryFull() ? HISTORY_FULL : undefined);
    let ended = false;
    CancellationScope.nonCancellable(() => condition(() => ended || reason() !== undefined)).then(
      () => ended || scope.cancel(),
    );
    try {
      const result = await scope.run(work);
      if (this.pendingWaits.aborted) throw new RunFailure(this.pendingWaits.aborted);
      return result;
    } catch (error) {
      if (error instanceof ContinueAsNew || !scope.consideredCancelled) throw error;
      const failure = reason();
      throw failure ? new RunFailure(failure) : outOfTime(limits);
    } finally {
      ended = true;
      this.pendingWaits.aborted = undefined;
    }
  }

  /** Ends the run at once, whatever it is waiting for, if the store turns out to have been restored from a backup. */
  async #failIfStoreRestored(): Promise<CloseRunResult> {
    const { dispatcher } = this;
    const failure = await new Promise<Failure>((resolve) => {
      dispatcher.onStoreRestored = resolve;
    });
    this.#closing = true;
    dispatcher.logged = undefined;
    const final = this.#compensating || undefined;
    const end = {
      failure: { ...failure, step: this.progress.step, final },
      recentMessages: this.inbox.recentIds,
    };
    return dispatcher.bookkeeping('perdure.close', end, 'Record the end');
  }

  async #open(): Promise<RunStart | { compensating: true } | { closed: CloseRunResult }> {
    const { ref, retry, compensate, resume, carried } = this.input;
    if (resume) return { state: resume, conversation: carried?.conversation };
    const input = { ...(ref ? { ref } : { request: this.#request }), retry, compensate, now: Date.now() };
    const opened = await this.dispatcher.bookkeeping('perdure.open', input, 'Record the start');
    Object.assign(this.dispatcher, {
      store: opened.store,
      priority: opened.priority,
      ordered: opened.ordered,
      epoch: opened.retries,
    });
    if (!workflowInfo().memo?.perdure)
      upsertMemo({ perdure: { store: opened.store, digest: opened.digest } });
    return opened;
  }

  async #runToEnd(
    start: RunStart | { compensating: true },
    body: (start: RunStart) => Promise<EndOfRun>,
  ): Promise<CloseRunResult> {
    this.#compensating = 'compensating' in start;
    this.#handleSignals(Boolean(this.input.resume) || this.#compensating);
    publishWaiting(() => !this.#closing && this.#isWaiting());
    let end = await ('compensating' in start
      ? this.#compensate()
      : body(start).catch((error) => ({ failure: failureFrom(error) })));
    for (;;) {
      await CancellationScope.nonCancellable(() => condition(() => this.drained));
      this.#closing = true;
      const closed = await this.dispatcher.bookkeeping('perdure.close', end, 'Record the end');
      if (!closed.compensate) return closed;
      [this.#closing, this.#compensating, this.progress.idle] = [false, true, false];
      this.#handleSignals(true);
      end = await this.#compensate();
    }
  }

  /**
   * Processes the signals that arrive, and reports this run's waits to its parent, until the run closes or begins to
   * compensate.
   *
   * @param isResumed The parent may still list waits that were reported earlier.
   */
  #handleSignals(isResumed: boolean): void {
    const { parent } = this.input;
    const wasCompensating = this.#compensating;
    const isOver = () => this.#closing || this.#compensating !== wasCompensating;
    void CancellationScope.nonCancellable(() =>
      Promise.all([
        this.pendingWaits.processDecisions(isOver),
        this.inbox.storeSignals(isOver),
        parent && this.childRuns.reportToParent(parent, isResumed, isOver),
      ]),
    );
  }

  /** A cancellation does not stop a compensation, since it is often what has led to it. An abort at a wait does. */
  #compensate(): Promise<EndOfRun> {
    return CancellationScope.nonCancellable(() =>
      this.guard({ limits: {} }, () => undoCalls(this, callEffects(this))).then(
        (): EndOfRun => ({ compensated: true }),
        (error): EndOfRun => ({ compensated: true, stoppedBy: failureFrom(error) }),
      ),
    );
  }

  /** A conversation that has continued as new between turns is idle until it says otherwise. */
  #isWaiting(): boolean {
    return Boolean(this.progress.idle ?? this.input.carried?.idle) || this.childRuns.waits.length > 0;
  }

  #status(): AgentRunStatus {
    if (this.#closed) {
      const { step, usage, failure } = this.#closed;
      return { state: failure ? stateAfter(failure) : 'completed', step, usage, waits: [], error: failure };
    }
    const { waits } = this.childRuns;
    const { step, turn, usage, idle } = this.progress;
    const state = waits.length || idle ? 'waiting' : 'running';
    return {
      state,
      step,
      turn,
      usage: toUsage(usage),
      waits: fitToStatusLimit(waits),
      blocked: this.dispatcher.blocked,
    };
  }
}

/** Keeps the query's result small enough: beyond `STATUS_CHARACTERS`, waits are listed without their content. */
function fitToStatusLimit(waits: ListedWait[]): ListedWait[] {
  let size = 0;
  return waits.map((wait) => {
    size += JSON.stringify(wait).length;
    const { id, runId, kind, step, tool, openedAt } = wait;
    return size <= STATUS_CHARACTERS ? wait : ({ id, runId, kind, step, tool, openedAt } as ListedWait);
  });
}

/** Returns the failure that a run ends with after `error`. Continue-as-new is also an error, and is rethrown. */
export function failureFrom(error: unknown): Failure {
  if (error instanceof ContinueAsNew) throw error;
  return CancellationScope.current().consideredCancelled ? CANCELLED : failureOf(error);
}

/** Converts an error to a `Failure`. Perdure's activities put theirs in the details of an `ApplicationFailure`. */
export function failureOf(error: unknown): Failure {
  if (isCancellation(error)) return CANCELLED;
  const cause = causeOf(error);
  if (!(cause instanceof ApplicationFailure)) return toFailure(cause);
  // A flow's own activity may have details of another kind.
  const [detail] = cause.details ?? [];
  const isPerdureFailure = isObject(detail) && detail.code === cause.type && detail.message === cause.message;
  return isPerdureFailure ? (detail as unknown as Failure) : toFailure(cause);
}
