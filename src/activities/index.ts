import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import { CANCELLED, ModelError, PerdureError, RunFailure, toFailure } from '../agent/types/errors.js';
import { activeAgentAt, findRun } from '../store/records/runs.js';
import { latestTaskFailure } from '../temporal/task-failures.js';
import {
  type Activities,
  INLINE_WAIT_SIGNAL,
  type InlineWaitOpened,
  type ReminderSeries,
  type RunScoped,
  WRONG_WORKER,
} from '../workflows/activity-types.js';
import { checkFence, fenced } from './fence.js';
import { recordFailure, takeResult } from './flow/outcomes.js';
import { planFlowStep } from './flow/plan-flow-step.js';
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
import { inline, openWait } from './waits/open-wait.js';

/** Cancellation reaches an activity only in the answer to a heartbeat, so this is how soon it can. */
export const HEARTBEAT_MS = 500;
const HISTORY_MS = 3000;
const LONGEST_RETRY_AFTER_MS = 60 * 60_000;

/** The host's work as Temporal activities: with heartbeats, cancellation, and failures classified. */
export function createActivities(worker: WorkerRuntime): Activities {
  worker.store.beforeCommit = checkFence;

  function activity<Input extends RunScoped, Output>(
    work: (runId: string, input: Input, signal: AbortSignal) => Promise<Output>,
    { probe = false } = {},
  ) {
    return async (input: Input): Promise<Output> => {
      const context = Context.current();
      const runId = context.info.workflowExecution?.workflowId ?? '';
      const pulse = context.info.isLocal ? undefined : setInterval(() => context.heartbeat(), HEARTBEAT_MS);
      try {
        worker.store.checkStoreId(runId, input.store);
        return await fenced(runId, input.retries, () => work(runId, input, signalOf(context)));
      } catch (error) {
        throw toTemporalFailure(error, context, probe);
      } finally {
        clearInterval(pulse);
      }
    };
  }

  const remindOnce = activity((runId, series: RunScoped & ReminderSeries, signal) => {
    // The server's clock is ahead of this worker's on a test server that skips time.
    const now = Math.max(Date.now(), Context.current().info.currentAttemptScheduledTimestampMs);
    return remind(worker, runId, series, now, signal);
  });

  return {
    'perdure.open': activity((runId, input) => openRun(worker, runId, input)),
    'perdure.model': activity((runId, input, signal) => modelStep(worker, runId, input, signal)),
    'perdure.tool': activity((runId, input, signal) =>
      toolCall(worker, runId, input, signal, announcer(input.index)),
    ),
    'perdure.wait': activity((runId, input) => openWait(worker, runId, input)),
    'perdure.decide': activity((runId, { signal, fallbackId }) =>
      applyDecision(worker, runId, signal, fallbackId),
    ),
    'perdure.expire': activity((runId, { waitId }) => expireWait(worker, runId, waitId)),
    'perdure.notify': activity((runId, input, signal) => notify(worker, runId, input, signal)),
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
    'perdure.receive': activity((runId, { signals }) => receiveSignals(worker, runId, signals)),
    'perdure.turn': activity((runId, input) => changeTurn(worker, runId, input)),
    'perdure.plan': activity((runId, input) => planFlowStep(worker, runId, input)),
    'perdure.fail': activity((runId, input) => recordFailure(worker, runId, input, wasUnhandled)),
    'perdure.take': activity((runId, input) => takeResult(worker, runId, input)),
    'perdure.close': activity((runId, input) => closeRun(worker, runId, input)),
    'perdure.awaitWorker': activity(
      async (runId, { agent }) => {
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

/** The store judges the answer in any case. This only lets the workflow's `status` query list the wait. */
function announcer(index: number): Announce {
  const { client } = Context.current();
  return async (wait, notify) => {
    const asked: InlineWaitOpened = { index, wait: inline(wait, 1), notify: notify || undefined };
    await client.workflow
      .getHandle(wait.runId)
      .signal(INLINE_WAIT_SIGNAL, asked)
      .catch(() => undefined);
  };
}

async function wasUnhandled(): Promise<boolean> {
  const { client, info } = Context.current();
  const asking = () => latestTaskFailure(client, info.workflowExecution ?? { workflowId: '' });
  const failure = await client.withDeadline(Date.now() + HISTORY_MS, asking).catch(() => undefined);
  return /^Unhandled Promise rejection/.test(failure?.message ?? '');
}

/** Temporal cancels an activity for many reasons, and only one of them means that the run is cancelled. */
function signalOf(context: Context): AbortSignal {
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
  // The workflow deals with an unfit worker itself, by way of the probe, so that no attempt is spent on it.
  const retryable = WRONG_WORKER.includes(failure.code)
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
  result.stack = `${failure.code}: ${failure.message}\n${framesOf(error)}`;
  return result;
}

/** Where the trouble began, which for a tool is in its author's code. */
function framesOf(error: unknown): string {
  const origin = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  // A message may have lines that look like frames, and is content, which frames are not.
  const lines = origin instanceof Error ? (origin.stack ?? '').replace(origin.message, '').split('\n') : [];
  return lines
    .filter((line) => /^ {4}at .{1,300}$/.test(line))
    .slice(0, 8)
    .join('\n');
}
