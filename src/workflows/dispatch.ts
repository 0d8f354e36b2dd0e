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
import { DEFAULT_POLICIES, type FullPolicy } from '../agent/types/policies.js';
import { type Activities, type Redirected, WRONG_WORKER } from './activity-types.js';
import { isPatched } from './compat.js';
import type { TemporalPriority } from './definitions.js';
import { LocalResults } from './sdk-workarounds/local-results.js';

type Name = keyof Activities;
type Input<N extends Name> = Omit<Parameters<Activities[N]>[0], 'store' | 'retries'>;
type Output<N extends Name> = Awaited<ReturnType<Activities[N]>>;

type Work = 'perdure.model' | 'perdure.tool';

interface Place {
  summary: string;
  local?: boolean;
  taskQueue?: string;
  lane?: string;
}

/** A deploy may have closed a lane. After this long in one, work asks a worker again where it belongs. */
const LANE_PATIENCE_MS = 10 * 60_000;
/** An activity enforces its own timeout, and needs this much longer to record that it did. */
const RECORDING_MS = 10_000;
/** Each poll that a frozen worker had open can swallow one, and a worker has ten. */
const LAST_LOOKS = 12;
const LOCAL_PAUSE_MS = 60_000;
const BOOKKEEPING = {
  startToCloseTimeout: 60_000,
  retry: { maximumInterval: 10_000 },
} satisfies ActivityOptions;

/** Schedules one run's activities, and holds the run intact while only unfit workers are there. */
export class Dispatcher {
  /** The id of the run's store, once it is known. */
  store: string | undefined;
  agent: string | undefined;
  priority: TemporalPriority | undefined;
  /** Sent with bookkeeping alone: a reply or a call's result is worth recording, however late it comes. */
  retries: number | undefined;
  /** Why the run cannot go on for now. */
  blocked: string | undefined;
  /** How many activities and child workflows the run is waiting for. */
  busy = 0;
  /** How many this execution has begun. */
  begun = 0;
  /** Unset in an execution that began before there was `LocalResults`, whose history must replay as it was made. */
  ordered: true | undefined;
  readonly #results = new LocalResults();
  /** The lanes that a worker has sent work to since the run last waited. Unset until it has waited. */
  #openLanes: Set<string> | undefined;

  /** A wait may outlast deploys, so afterwards work asks a worker where it belongs before it joins a lane. */
  recheckQueuesAfter<T>(waiting: Promise<T>): Promise<T> {
    const doubt = () => {
      this.#openLanes = new Set();
    };
    // Not chained, since a longer chain of promises could reorder the commands of a history that is replayed.
    waiting.then(doubt, doubt);
    return waiting;
  }

  /** A model request or a tool call, retried by its policy, and in its lane if it has one. */
  async work<N extends Work>(
    name: N,
    input: Input<N>,
    policy: FullPolicy,
    place: Place,
  ): Promise<Exclude<Output<N>, Redirected>> {
    const inDoubt =
      place.lane && this.#openLanes?.has(place.lane) === false && isPatched('recheckThrottleQueues');
    for (let lane = inDoubt ? undefined : place.lane; ; ) {
      const here = lane ? { ...place, lane, taskQueue: lane, local: false } : { ...place, lane };
      const done = await this.#attempts(name, { ...input, lane }, policy, here).catch((error) => {
        if (lane && timeoutOf(error) === 'SCHEDULE_TO_START') return { toLane: undefined };
        throw error;
      });
      if (!('toLane' in done)) return done as Exclude<Output<N>, Redirected>;
      lane = done.toLane;
      if (lane) this.#openLanes?.add(lane);
    }
  }

  async #attempts<N extends Work>(
    name: N,
    input: Input<N>,
    policy: FullPolicy,
    { summary, local = false, taskQueue, lane }: Place,
  ): Promise<Output<N>> {
    const options: ActivityOptions = {
      summary,
      taskQueue,
      priority: this.priority,
      scheduleToStartTimeout: lane ? LANE_PATIENCE_MS : undefined,
      startToCloseTimeout: policy.timeout + RECORDING_MS,
      heartbeatTimeout: policy.heartbeatTimeout,
      retry: {
        maximumAttempts: policy.attempts,
        // The SDK takes a worker's failure to decrypt the input for one that may pass.
        nonRetryableErrorTypes: ['store_mismatch'],
        initialInterval: policy.initialDelay,
        backoffCoefficient: policy.backoff,
        maximumInterval: Math.max(policy.maxDelay, policy.initialDelay),
      },
      // A tool may be finishing a side effect, which the transcript should know of. A reply can be dropped.
      cancellationType:
        name === 'perdure.tool'
          ? ActivityCancellationType.WAIT_CANCELLATION_COMPLETED
          : ActivityCancellationType.TRY_CANCEL,
    };
    try {
      // A longer pause would be a timer that the SDK starts itself, out of the turn that `LocalResults` gives it.
      const brief = !this.ordered || Math.max(policy.maxDelay, policy.initialDelay) <= LOCAL_PAUSE_MS;
      return await this.#schedule(name, input, options, local && brief && options);
    } catch (error) {
      const timeout = timeoutOf(error);
      if (timeout === undefined || timeout === 'SCHEDULE_TO_START') throw error;
      // The last attempt's worker fell silent, perhaps after it had recorded its result.
      const retry = { ...options.retry, maximumAttempts: LAST_LOOKS };
      return this.#schedule(name, { ...input, lastLook: true }, { ...options, retry }, false);
    }
  }

  /** A short write to the store. It is never given up, and a cancellation does not cut it short. */
  bookkeeping<N extends Name>(
    name: N,
    input: Input<N>,
    summary: string,
    { large = false } = {},
  ): Promise<Output<N>> {
    const local = !large && { summary, startToCloseTimeout: BOOKKEEPING.startToCloseTimeout };
    return CancellationScope.nonCancellable(() =>
      this.#schedule(name, { ...input, retries: this.retries }, { ...BOOKKEEPING, summary }, local),
    );
  }

  /** Work beside the run, which the run does not wait for or fail with. Cancelling it only stops its retries. */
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
    const args = [{ ...input, store: this.store }];
    this.busy += Number(awaited);
    this.begun++;
    try {
      for (let round = 0; ; round++) {
        try {
          // A local activity stays on this worker, so after a refusal the work goes to the task queue.
          return await (local && round === 0
            ? this.#inOrder(scheduleLocalActivity<Output<N>>(name, args, local))
            : scheduleActivity<Output<N>>(name, args, options));
        } catch (error) {
          const cause = causeOf(error);
          if (!(cause instanceof ApplicationFailure && WRONG_WORKER.includes(cause.type ?? ''))) throw error;
          // A lane's workers also serve the queue that it branches from, which cannot have been closed.
          await this.#awaitWorker(
            cause,
            round,
            options.scheduleToStartTimeout ? undefined : options.taskQueue,
          );
        }
      }
    } finally {
      this.busy -= Number(awaited);
    }
  }

  #inOrder<T>(result: Promise<T>): Promise<T> {
    return this.ordered ? this.#results.take(result) : result;
  }

  /** Temporal retries the probe without adding to history, so this can go on for months. */
  async #awaitWorker(
    refusal: ApplicationFailure,
    round: number,
    taskQueue: string | undefined,
  ): Promise<void> {
    this.blocked = refusal.message;
    try {
      if (round > 2) await sleep(Math.min(250 * 2 ** (round - 3), 300_000));
      const agent = refusal.type === 'unknown_agent' ? this.agent : undefined;
      await scheduleActivity('perdure.awaitWorker', [{ store: this.store, agent }], {
        ...BOOKKEEPING,
        taskQueue,
        summary: 'Waiting for a worker that has the store and the agent',
        cancellationType: ActivityCancellationType.TRY_CANCEL,
      });
    } finally {
      this.blocked = undefined;
    }
  }
}

function timeoutOf(error: unknown) {
  const cause = causeOf(error);
  return cause instanceof TimeoutFailure ? (cause.timeoutType ?? 'START_TO_CLOSE') : undefined;
}

export function causeOf(error: unknown): unknown {
  return error instanceof ActivityFailure && !isCancellation(error) ? error.cause : error;
}

export function checkCancelled(): void {
  if (CancellationScope.current().consideredCancelled) throw new CancelledFailure('The run was cancelled');
}
