import { ApplicationFailure, asyncLocalStorage, Context } from '@temporalio/activity';
import type { AttemptToken } from '../store/records/attempt-token.js';
import { checkNotRestored } from '../store/records/restore.js';
import { activeAgentAt, findRun } from '../store/records/runs.js';
import { latestTaskFailure } from '../temporal/task-failures.js';
import {
  type Activities,
  INLINE_WAIT_SIGNAL,
  type InlineWaitOpened,
  type ReminderSeries,
  type RunScoped,
} from '../workflows/activity-types.js';
import { nextCompensationStep } from './compensation/next-step.js';
import { readFlowResult, recordFailure } from './flow/outcomes.js';
import { planFlowStep } from './flow/plan-flow-step.js';
import { receiveSignals } from './inbox/inbox.js';
import { modelStep } from './model/model-step.js';
import { closeOrCompensate } from './run/close.js';
import { openRun } from './run/open.js';
import { changeTurn } from './run/turns.js';
import type { WorkerRuntime } from './runtime/worker-runtime.js';
import type { ActivityAttempt } from './temporal/activity-attempt.js';
import { toTemporalFailure } from './temporal/failure.js';
import { startHeartbeats } from './temporal/heartbeats.js';
import type { Announce } from './tool/call-waits.js';
import { toolCall } from './tool/tool-call.js';
import { applyDecision, escalateWait, expireWait } from './waits/decide.js';
import { notify, remind } from './waits/notify.js';
import { openWait, toListedWait } from './waits/open-wait.js';

const HISTORY_TIMEOUT_MS = 3000;

/** Creates the worker's Temporal activities. */
export function createActivities(worker: WorkerRuntime): Activities {
  worker.store.onDurable = ({ id, lastEvent }) => {
    const context = asyncLocalStorage.getStore();
    const attempt = context && worker.attempts.find(context);
    if (attempt?.label.runId === id) attempt.logged = Math.max(attempt.logged ?? 0, lastEvent);
  };

  /**
   * Wraps a function as an activity. The wrapper sends heartbeats, checks that this worker has the run's store and that
   * the store is not behind Temporal, and converts errors to Temporal's failures. `probe` marks the activity that waits for a suitable worker.
   */
  function activity<Input extends RunScoped, Output>(
    work: (token: AttemptToken, input: Input, attempt: ActivityAttempt) => Promise<Output>,
    { probe = false } = {},
  ) {
    return async (input: Input): Promise<Output> => {
      const context = Context.current();
      const runId = context.info.workflowExecution?.workflowId ?? '';
      const { step } = input as { step?: number };
      const attempt = worker.attempts.begin(context, { runId, step });
      const stopHeartbeats = startHeartbeats(context, attempt, worker.runPoller);
      try {
        worker.store.checkStoreId(runId, input.store);
        // An earlier attempt's heartbeats tell of its writes, such as the start of a payment.
        const known = Math.max(input.logged ?? 0, Number(context.info.heartbeatDetails) || 0);
        if (known) checkNotRestored(await worker.store.read((db) => findRun(db, runId)), known);
        attempt.logged = known || undefined;
        const result = await work({ runId, epoch: input.retries }, input, attempt);
        // A retry may only have read what an earlier attempt wrote. An empty write tells it what is on disk.
        if (attempt.number > 1 && result) await worker.store.writeRun(runId, async () => undefined);
        return (attempt.logged ?? 0) > (input.logged ?? 0) ? { ...result, logged: attempt.logged } : result;
      } catch (error) {
        throw toTemporalFailure(error, context, probe);
      } finally {
        stopHeartbeats();
      }
    };
  }

  const remindOnce = activity(async (token, series: RunScoped & ReminderSeries, { signal }) => {
    // The server's clock is ahead of this worker's on a test server that skips time.
    const now = Math.max(Date.now(), Context.current().info.currentAttemptScheduledTimestampMs);
    return { nextRetryDelay: await remind(worker, token, series, now, signal) };
  });

  return {
    'perdure.open': activity((token, input) => openRun(worker, token, input)),
    'perdure.model': activity((token, input, attempt) =>
      modelStep(worker, token, input, attempt.signal, attempt),
    ),
    'perdure.tool': activity((token, input, attempt) =>
      toolCall(worker, token, input, attempt.signal, createAnnouncer(input.index), attempt),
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
    'perdure.escalate': activity((token, input) => escalateWait(worker, token, input)),
    'perdure.notify': activity((token, input, { signal }) => notify(worker, token, input, signal)),
    async 'perdure.remind'(input) {
      const { nextRetryDelay } = await remindOnce(input);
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
    'perdure.close': activity((token, input) => closeOrCompensate(worker, token, input)),
    'perdure.compensate': activity((token) => nextCompensationStep(worker, token)),
    'perdure.verify': activity(async () => undefined),
    'perdure.awaitWorker': activity(
      async ({ runId }, { agent }) => {
        const run = await worker.store.read((db) => findRun(db, runId));
        // After a hand-off, the agent that is missing may not be the one that the run began with.
        const needed = run ? [run.step, run.step + 1].map((step) => activeAgentAt(run, step)) : [agent ?? ''];
        // A run that has not begun waits only while some worker has its agent. Otherwise it is opened, and fails.
        const isHopeless = run && !run.attributes.limits && !run.step && !(await worker.isServed(run.agent));
        if (agent !== undefined && !isHopeless) for (const name of needed) worker.agent(name);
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
