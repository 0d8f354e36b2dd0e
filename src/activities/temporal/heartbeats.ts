/**
 * Sends an activity's heartbeats. Temporal Cloud bills each one, so they go out only as often as liveness needs.
 *
 * A cancellation reaches an activity only in the answer to a heartbeat. So the activity also watches its run in the
 * store, and sends a heartbeat at once when the run's record suggests that there is a cancellation to fetch. The
 * record is only a hint, and Temporal alone decides whether the activity is cancelled.
 */

import type { Context } from '@temporalio/activity';
import type { PolledRun, RunPoller } from '../runtime/run-poller.js';
import type { ActivityAttempt } from './activity-attempt.js';

/** The SDK may hold a heartbeat back for this long after the one before it. */
export const HEARTBEAT_THROTTLE_MS = 500;
/** A termination is in no record, so it is noticed only by a regular heartbeat. */
const LONGEST_PAUSE_MS = 30_000;
/**
 * The record changes a moment before Temporal has the cancellation. So one hint leads to several heartbeats, after
 * these numbers of polls.
 */
const POLLS_WITH_HEARTBEAT = [0, 2, 5, 10, 20];

/** Returns a function that stops the heartbeats. */
export function startHeartbeats(context: Context, attempt: ActivityAttempt, poller: RunPoller): () => void {
  const { runId, step } = attempt.label;
  const { isLocal, heartbeatTimeoutMs, scheduledTimestampMs } = context.info;
  if (isLocal || !heartbeatTimeoutMs) return () => undefined;
  const timer = setInterval(
    () => context.heartbeat(attempt.logged),
    Math.min(heartbeatTimeoutMs / 2, LONGEST_PAUSE_MS),
  );

  function hintIn({ endedAt, attributes }: PolledRun): string | number | undefined {
    const { lastClosedStep = 0, closing, callCancelledAt = 0 } = attributes;
    if (endedAt || closing || (step !== undefined && step <= lastClosedStep)) return 'over';
    return callCancelledAt >= scheduledTimestampMs ? callCancelledAt : undefined;
  }

  let lastHint: ReturnType<typeof hintIn>;
  let polls = 0;
  const unwatch = poller.watch(runId, (run) => {
    const hint = hintIn(run);
    polls = hint === lastHint ? polls + 1 : 0;
    lastHint = hint;
    if (hint && POLLS_WITH_HEARTBEAT.includes(polls) && !context.cancellationSignal.aborted)
      context.heartbeat(attempt.logged);
  });
  return () => {
    clearInterval(timer);
    unwatch();
  };
}
