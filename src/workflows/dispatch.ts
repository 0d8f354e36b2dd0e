/**
 * Schedules a run's activities. There are three kinds:
 *
 * - `work` is a model request or a tool call. It is retried by its policy, and may go through a throttle queue.
 * - `bookkeeping` is a short access to the store. It normally runs as a local activity, and is not cancelled.
 * - `runDetached` sends a notification, which the run does not wait for.
 *
 * A worker may be unable to serve a run, because it has another store, cannot reach the store, or lacks the agent. Such
 * a failure costs no attempt. The dispatcher waits for a suitable worker, and then schedules the activity again.
 */

import {
  ActivityCancellationType,
  ActivityFailure,
  type ActivityOptions,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  isCancellation,
  scheduleActivity,
  scheduleLocalActivity,
  sleep,
  TimeoutFailure,
} from '@temporalio/workflow';
import type { Failure } from '../agent/types/errors.js';
import { DEFAULT_POLICIES, type FullPolicy } from '../agent/types/policies.js';
import { type Activities, type Redirected, type RunScoped, WORKER_FAULT_CODES } from './activity-types.js';
import { isPatched } from './compat.js';
import type { TemporalPriority } from './definitions.js';
import { isOutage, OutageWait } from './outage.js';
import { LocalResults } from './sdk-workarounds/local-results.js';

type Name = keyof Activities;
type Input<N extends Name> = Omit<Parameters<Activities[N]>[0], keyof RunScoped>;
type Output<N extends Name> = Awaited<ReturnType<Activities[N]>>;

type Work = 'perdure.model' | 'perdure.tool';

interface Routing {
  summary: string;
  local?: boolean;
  taskQueue?: string;
  throttleQueue?: string;
}

/** A deploy may have removed a throttle queue. Work that has waited this long in one asks a worker where to go. */
const THROTTLE_QUEUE_TIMEOUT_MS = 10 * 60_000;
/**
 * An activity enforces its own timeout, and heartbeats show that it lives. Temporal's timeout is this much longer, because
 * an activity may also wait for its turn, or keep a finished result while the store is away.
 */
const TIMEOUT_GRACE_MS = 60 * 60_000;
/** An activity enforces its own number of attempts. Temporal allows this many more, for those that are lost. */
const SPARE_ATTEMPTS = 20;
/** A frozen worker has up to ten open polls, and each of them can take one attempt and never answer. */
const RECOVERY_ATTEMPTS = 12;
const MAX_LOCAL_RETRY_DELAY_MS = 60_000;
const BOOKKEEPING = {
  startToCloseTimeout: 60_000,
  retry: { maximumInterval: 10_000 },
} satisfies ActivityOptions;

/** The note only hastens a cancellation, and holds up the workflow's task while it runs. So it gets one short attempt. */
const CANCELLATION_NOTE = {
  summary: 'Note the cancellation',
  startToCloseTimeout: 2000,
  retry: { maximumAttempts: 1 },
} satisfies ActivityOptions;

/** Schedules the activities of one run. */
export class Dispatcher {
  /** The id of the run's store, once it is known. */
  store: string | undefined;
  agent: string | undefined;
  priority: TemporalPriority | undefined;
  /**
   * The run's epoch: see `RunScoped`. Only bookkeeping carries it, because a model's reply or a call's result is worth
   * recording however late it arrives.
   */
  epoch: number | undefined;
  /** See `RunScoped`. */
  logged: number | undefined;
  /**
   * Called when an activity has found the store to be older than the run. That activity then never returns, so that
   * nothing acts on what the store says.
   */
  onStoreRestored: ((failure: Failure) => void) | undefined;
  /** Why the run cannot continue at present: no worker suits it, or its provider is down. */
  blocked: string | undefined;
  /** How many activities and child workflows the run is waiting for. */
  inFlight = 0;
  /** How many activities and child workflows this execution has started. */
  started = 0;
  /** Whether local results pass through `LocalResults`. See `OpenFlags` in `compat.ts`. */
  ordered: true | undefined;
  #callsCancelledAt: number | undefined;
  readonly #results = new LocalResults();
  /** The throttle queues that a worker has confirmed since the run last waited. Unset until the run first waits. */
  #confirmedQueues: Set<string> | undefined;

  /**
   * A deploy during a long wait may remove a throttle queue. After `waiting`, work therefore asks a worker before it
   * joins one.
   */
  recheckQueuesAfter<T>(waiting: Promise<T>): Promise<T> {
    const forgetQueues = () => {
      this.#confirmedQueues = new Set();
    };
    // The caller gets the original promise, because a longer chain could reorder the commands of a replayed history.
    waiting.then(forgetQueues, forgetQueues);
    return waiting;
  }

  /**
   * Runs a model request or a tool call, and retries it by its policy. The work moves to a throttle queue when a worker
   * redirects it there, and back to its usual queue when nobody takes it from the throttle queue.
   */
  async work<N extends Work>(
    name: N,
    input: Input<N>,
    policy: FullPolicy,
    routing: Routing,
  ): Promise<Exclude<Output<N>, Redirected>> {
    const mustRecheck =
      routing.throttleQueue &&
      this.#confirmedQueues?.has(routing.throttleQueue) === false &&
      isPatched('recheckThrottleQueues');
    for (let throttleQueue = mustRecheck ? undefined : routing.throttleQueue; ; ) {
      const target = throttleQueue
        ? { ...routing, throttleQueue, taskQueue: throttleQueue, local: false }
        : { ...routing, throttleQueue };
      const result = await this.#runWithRetries(
        name,
        { ...input, lane: throttleQueue },
        policy,
        target,
      ).catch((error) => {
        if (throttleQueue && timeoutTypeOf(error) === 'SCHEDULE_TO_START') return { toLane: undefined };
        throw error;
      });
      if (!('toLane' in result)) return result as Exclude<Output<N>, Redirected>;
      throttleQueue = result.toLane;
      if (throttleQueue) this.#confirmedQueues?.add(throttleQueue);
    }
  }

  async #runWithRetries<N extends Work>(
    name: N,
    input: Input<N>,
    policy: FullPolicy,
    { summary, local = false, taskQueue, throttleQueue }: Routing,
  ): Promise<Output<N>> {
    const options: ActivityOptions = {
      summary,
      taskQueue,
      priority: this.priority,
      scheduleToStartTimeout: throttleQueue ? THROTTLE_QUEUE_TIMEOUT_MS : undefined,
      startToCloseTimeout: policy.timeout + TIMEOUT_GRACE_MS,
      heartbeatTimeout: policy.heartbeatTimeout,
      retry: {
        maximumAttempts: policy.attempts === 1 ? 1 : policy.attempts + SPARE_ATTEMPTS,
        // Without this, the SDK would retry when a worker cannot decrypt the input.
        nonRetryableErrorTypes: ['store_mismatch'],
        initialInterval: policy.initialDelay,
        backoffCoefficient: policy.backoff,
        maximumInterval: Math.max(policy.maxDelay, policy.initialDelay),
      },
      // A cancelled tool may be finishing a side effect that the transcript must record. A model's reply can be
      // dropped.
      cancellationType:
        name === 'perdure.tool'
          ? ActivityCancellationType.WAIT_CANCELLATION_COMPLETED
          : ActivityCancellationType.TRY_CANCEL,
    };
    // For a longer retry delay the SDK starts a timer itself, outside the order that `LocalResults` enforces.
    const canRetryLocally =
      !this.ordered || Math.max(policy.maxDelay, policy.initialDelay) <= MAX_LOCAL_RETRY_DELAY_MS;
    const localOptions = local && canRetryLocally && options;
    const stopWatching = name === 'perdure.tool' && !localOptions ? this.#watchForCancellation() : undefined;
    try {
      for (let outage: OutageWait | undefined; ; ) {
        try {
          return await this.#schedule(
            name,
            outage ? { ...input, inOutage: true } : input,
            options,
            localOptions,
          );
        } catch (error) {
          const cause = causeOf(error);
          if (!isOutage(cause)) throw error;
          outage ??= new OutageWait();
          this.blocked = `It is waiting for its provider to recover. ${cause.message}`;
          await outage.pause(cause).finally(() => {
            this.blocked = undefined;
          });
        }
      }
    } catch (error) {
      const timeout = timeoutTypeOf(error);
      if (timeout === undefined || timeout === 'SCHEDULE_TO_START') throw error;
      // The last attempt timed out, but its worker may have recorded a result first. Try to recover that result.
      const retry = { ...options.retry, maximumAttempts: RECOVERY_ATTEMPTS };
      return this.#schedule(name, { ...input, lastLook: true }, { ...options, retry }, false);
    } finally {
      stopWatching?.();
    }
  }

  /**
   * If the current scope is cancelled while a call is under way, this notes that in the store, where the call's worker
   * sees it long before its next heartbeat. A cancelled model step needs no note, because the workflow does not wait for
   * it, and records the end of the run or the turn at once. Returns a function that stops watching.
   */
  #watchForCancellation(): () => void {
    let isUnderWay = true;
    CancellationScope.current().cancelRequested.catch(() => {
      const now = Date.now();
      if (!isUnderWay || this.#callsCancelledAt === now || !isPatched('cancelCallsThroughStore')) return;
      this.#callsCancelledAt = now;
      const args = [{ now, store: this.store, retries: this.epoch }];
      CancellationScope.nonCancellable(() =>
        scheduleLocalActivity('perdure.cancelCalls', args, CANCELLATION_NOTE),
      ).catch(() => undefined);
    });
    return () => {
      isUnderWay = false;
    };
  }

  /**
   * Runs a short access to the store. Retryable failures are retried without limit, and cancellation does not interrupt
   * it. With `large`, it runs as a regular activity, whose result may be larger.
   */
  bookkeeping<N extends Name>(
    name: N,
    input: Input<N>,
    summary: string,
    { large = false } = {},
  ): Promise<Output<N>> {
    const local = !large && { summary, startToCloseTimeout: BOOKKEEPING.startToCloseTimeout };
    return CancellationScope.nonCancellable(() =>
      this.#schedule(name, { ...input, retries: this.epoch }, { ...BOOKKEEPING, summary }, local),
    );
  }

  /** Runs a notification that the run neither waits for nor fails with. Cancellation only stops its retries. */
  async runDetached<N extends 'perdure.notify' | 'perdure.remind'>(
    name: N,
    input: Input<N>,
    summary: string,
  ): Promise<void> {
    const options: ActivityOptions = {
      summary,
      startToCloseTimeout: BOOKKEEPING.startToCloseTimeout,
      heartbeatTimeout: DEFAULT_POLICIES.tool.heartbeatTimeout,
      retry: { maximumInterval: 600_000 },
      cancellationType: ActivityCancellationType.TRY_CANCEL,
    };
    await this.#schedule(name, input, options, false, false).catch(() => undefined);
  }

  async #schedule<N extends Name>(
    name: N,
    input: Input<N>,
    options: ActivityOptions,
    local: ActivityOptions | false,
    awaited = true,
  ): Promise<Output<N>> {
    const args = [{ ...input, store: this.store, logged: this.logged }];
    this.inFlight += Number(awaited);
    this.started++;
    try {
      for (let round = 0; ; round++) {
        try {
          // A local activity stays on this worker, so once this worker has proved unsuitable, the task queue is used.
          // An eager dispatch would hand the activity straight back to this worker.
          const queued = round === 0 ? options : { ...options, allowEagerDispatch: false };
          const result = await (local && round === 0
            ? this.#inOrder(scheduleLocalActivity<Output<N>>(name, args, local))
            : scheduleActivity<Output<N>>(name, args, queued));
          const { logged = 0 } = (result ?? {}) as RunScoped;
          if (logged > (this.logged ?? 0)) this.logged = logged;
          return result;
        } catch (error) {
          const cause = causeOf(error);
          // The activity that records the run's end after a restore is given no offset, and must return.
          const isLastActivity = name === 'perdure.close' && !this.logged;
          if (
            cause instanceof ApplicationFailure &&
            cause.type === 'store_restored' &&
            this.onStoreRestored &&
            !isLastActivity
          ) {
            this.onStoreRestored({ code: cause.type, message: cause.message });
            await new Promise(() => undefined);
          }
          if (!(cause instanceof ApplicationFailure && WORKER_FAULT_CODES.includes(cause.type ?? '')))
            throw error;
          // Only work in a throttle queue has this timeout. Its probe goes to the run's task queue, which the same
          // workers serve and which a deploy cannot have removed.
          await this.#awaitWorker(
            cause,
            round,
            options.scheduleToStartTimeout ? undefined : options.taskQueue,
          );
        }
      }
    } finally {
      this.inFlight -= Number(awaited);
    }
  }

  #inOrder<T>(result: Promise<T>): Promise<T> {
    return this.ordered ? this.#results.inOrder(result) : result;
  }

  /**
   * Waits until a probe activity reaches a suitable worker. Temporal retries the probe without adding to history, so
   * the wait can last for months.
   */
  async #awaitWorker(
    failure: ApplicationFailure,
    round: number,
    taskQueue: string | undefined,
  ): Promise<void> {
    this.blocked = failure.message;
    try {
      if (round > 2) await sleep(Math.min(250 * 2 ** (round - 3), 300_000));
      const agent = failure.type === 'unknown_agent' ? this.agent : undefined;
      await scheduleActivity('perdure.awaitWorker', [{ store: this.store, agent }], {
        ...BOOKKEEPING,
        retry: { ...BOOKKEEPING.retry, initialInterval: 200 },
        taskQueue,
        summary: 'Waiting for a worker that has the store and the agent',
        cancellationType: ActivityCancellationType.TRY_CANCEL,
      });
    } finally {
      this.blocked = undefined;
    }
  }
}

function timeoutTypeOf(error: unknown) {
  const cause = causeOf(error);
  return cause instanceof TimeoutFailure ? (cause.timeoutType ?? 'START_TO_CLOSE') : undefined;
}

/** Unwraps the error that an activity failed with. A cancellation is returned as it is. */
export function causeOf(error: unknown): unknown {
  return error instanceof ActivityFailure && !isCancellation(error) ? error.cause : error;
}

export function checkCancelled(): void {
  if (CancellationScope.current().consideredCancelled) throw new CancelledFailure('The run was cancelled');
}
