import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import { CANCELLED, ModelError, PerdureError, RunFailure, toFailure } from '../agent/types/errors.js';
import type { AttemptToken } from '../store/records/attempt-token.js';
import { activeAgentAt, findRun } from '../store/records/runs.js';
import { latestTaskFailure } from '../temporal/task-failures.js';
import {
  type Activities,
  INLINE_WAIT_SIGNAL,
  type InlineWaitOpened,
  type ReminderSeries,
  type RunScoped,
  WORKER_FAULT_CODES,
} from '../workflows/activity-types.js';
import { readFlowResult, recordFailure } from './flow/outcomes.js';
import { planFlowStep } from './flow/plan-flow-step.js';
import { startHeartbeats } from './heartbeats.js';
import { receiveSignals } from './inbox/inbox.js';
import { modelStep } from './model/model-step.js';
import { closeRun } from './run/close.js';
import { openRun } from './run/open.js';
import { changeTurn } from './run/turns.js';
import type { WorkerRuntime } from './runtime/worker-runtime.js';
import type { Announce } from './tool/call-waits.js';
import { toolCall } from './tool/tool-call.js';
import { applyDecision, expireWait } from './waits/decide.js';
import { notify, remind } from './waits/notify.js';
import { openWait, toListedWait } from './waits/open-wait.js';

const HISTORY_TIMEOUT_MS = 3000;
const LONGEST_RETRY_AFTER_MS = 60 * 60_000;

/** Creates the worker's Temporal activities. */
export function createActivities(worker: WorkerRuntime): Activities {
  /**
   * Wraps a function as an activity. The wrapper sends heartbeats, checks that this worker has the run's store, and
   * converts errors to Temporal's failures. `probe` marks the activity that waits for a suitable worker.
   */
  function activity<Input extends RunScoped, Output>(
    work: (token: AttemptToken, input: Input, signal: AbortSignal) => Promise<Output>,
    { probe = false } = {},
  ) {
    return async (input: Input): Promise<Output> => {
      const context = Context.current();
      const runId = context.info.workflowExecution?.workflowId ?? '';
      const stopHeartbeats = startHeartbeats(context, worker.runPoller, (input as { step?: number }).step);
      try {
        worker.store.checkStoreId(runId, input.store);
        return await work({ runId, epoch: input.retries }, input, abortSignalOf(context));
      } catch (error) {
        throw toTemporalFailure(error, context, probe);
      } finally {
        stopHeartbeats();
      }
    };
  }

  const remindOnce = activity((token, series: RunScoped & ReminderSeries, signal) => {
    // The server's clock is ahead of this worker's on a test server that skips time.
    const now = Math.max(Date.now(), Context.current().info.currentAttemptScheduledTimestampMs);
    return remind(worker, token, series, now, signal);
  });

  return {
    'perdure.open': activity((token, input) => openRun(worker, token, input)),
    'perdure.model': activity((token, input, signal) => modelStep(worker, token, input, signal)),
    'perdure.tool': activity((token, input, signal) =>
      toolCall(worker, token, input, signal, createAnnouncer(input.index)),
    ),
    'perdure.cancelCalls': activity((token, { now }) =>
      worker.store.writeAs(
        token,
        async ({ run }) => {
          run.attributes.callCancelledAt = now;
        },
        { durable: false },
      ),
    ),
    'perdure.wait': activity((token, input) => openWait(worker, token, input)),
    'perdure.decide': activity((token, { signal, fallbackId }) =>
      applyDecision(worker, token, signal, fallbackId),
    ),
    'perdure.expire': activity((token, { waitId }) => expireWait(worker, token, waitId)),
    'perdure.notify': activity((token, input, signal) => notify(worker, token, input, signal)),
    async 'perdure.remind'(input) {
      const nextRetryDelay = await remindOnce(input);
      if (nextRetryDelay === undefined) return;
      // Temporal adds no events for a retry, and does not report a benign failure as an error.
      throw ApplicationFailure.create({
        message: 'Waiting until the next reminder is due.',
        type: 'next_reminder',
        category: 'BENIGN',
        nextRetryDelay: Math.ceil(nextRetryDelay),
      });
    },
    'perdure.receive': activity((token, { signals }) => receiveSignals(worker, token, signals)),
    'perdure.turn': activity((token, input) => changeTurn(worker, token, input)),
    'perdure.plan': activity((token, input) => planFlowStep(worker, token, input)),
    'perdure.fail': activity((token, input) => recordFailure(worker, token, input, wasUnhandled)),
    'perdure.take': activity((token, input) => readFlowResult(worker, token, input)),
    'perdure.close': activity((token, input) => closeRun(worker, token, input)),
    'perdure.awaitWorker': activity(
      async ({ runId }, { agent }) => {
        const run = await worker.store.read((db) => findRun(db, runId));
        // After a hand-off, the agent that is missing may not be the one that the run began with.
        const needed = run ? [run.step, run.step + 1].map((step) => activeAgentAt(run, step)) : [agent ?? ''];
        if (agent !== undefined) for (const name of needed) worker.agent(name);
        await worker.store.checkKeys();
        await worker.store.write(async () => undefined);
      },
      { probe: true },
    ),
  };
}

/**
 * Makes the function that tells the workflow of an inline wait, so that the workflow can list and announce the wait.
 * A failed signal is ignored, because answers are checked against the store in any case.
 */
function createAnnouncer(index: number): Announce {
  const { client } = Context.current();
  return async (wait, notify) => {
    const opened: InlineWaitOpened = { index, wait: toListedWait(wait, 1), notify: notify || undefined };
    await client.workflow
      .getHandle(wait.runId)
      .signal(INLINE_WAIT_SIGNAL, opened)
      .catch(() => undefined);
  };
}

/**
 * Whether the workflow's latest failed task failed with an unhandled rejection. False if the history cannot be read.
 */
async function wasUnhandled(): Promise<boolean> {
  const { client, info } = Context.current();
  const readFailure = () => latestTaskFailure(client, info.workflowExecution ?? { workflowId: '' });
  const failure = await client
    .withDeadline(Date.now() + HISTORY_TIMEOUT_MS, readFailure)
    .catch(() => undefined);
  return /^Unhandled Promise rejection/.test(failure?.message ?? '');
}

/**
 * Makes an attempt's abort signal. Temporal cancels an activity for many reasons, and only a requested cancellation
 * means that the run is cancelled. Any other reason is a retryable interruption.
 */
function abortSignalOf(context: Context): AbortSignal {
  const controller = new AbortController();
  const abort = () => {
    const details = context.cancellationDetails;
    const why = details?.workerShutdown ? 'its worker shut down' : 'Temporal took it back';
    controller.abort(
      details?.cancelRequested && !details.workerShutdown
        ? new RunFailure(CANCELLED)
        : new PerdureError('interrupted', `The attempt was stopped, because ${why}.`, { retryable: true }),
    );
  };
  if (context.cancellationSignal.aborted) abort();
  context.cancellationSignal.addEventListener('abort', abort);
  return controller.signal;
}

function toTemporalFailure(error: unknown, context: Context, probe: boolean): Error {
  const failure = toFailure(error);
  if (failure.code === 'cancelled' && context.cancellationSignal.aborted)
    return new CancelledFailure(failure.message);
  // If this worker cannot serve the run, Temporal retries only the probe. Any other activity fails at once, and the
  // workflow then waits on the probe, so that the work uses up none of its attempts.
  const retryable = WORKER_FAULT_CODES.includes(failure.code)
    ? probe
    : error instanceof PerdureError && error.retryable;
  const retryAfter = error instanceof ModelError ? error.retryAfterMs : undefined;
  const result = ApplicationFailure.create({
    message: failure.message,
    type: failure.code,
    details: [failure],
    nonRetryable: !retryable,
    nextRetryDelay:
      retryable && retryAfter ? Math.ceil(Math.min(retryAfter, LONGEST_RETRY_AFTER_MS)) : undefined,
  });
  result.stack = `${failure.code}: ${failure.message}\n${stackFramesOf(error)}`;
  return result;
}

/**
 * Returns the first stack frames of the error's cause, or else of the error. For a tool, they are in its author's
 * code.
 */
function stackFramesOf(error: unknown): string {
  const origin = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  // The message is removed first, because it may contain users' content in lines that look like frames.
  const lines = origin instanceof Error ? (origin.stack ?? '').replace(origin.message, '').split('\n') : [];
  return lines
    .filter((line) => /^ {4}at .{1,300}$/.test(line))
    .slice(0, 8)
    .join('\n');
}
