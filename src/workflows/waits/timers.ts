import { CancellationScope, sleep } from '@temporalio/workflow';
import type { OpenWaitResult } from '../activity-types.js';
import { isPatched } from '../compat.js';
import { shouldContinueAsNew } from '../continue-as-new.js';
import type { Dispatcher } from '../dispatch.js';

const MAX_REMINDERS = 1000;

/**
 * Announces a wait, sends its reminders, and reports its escalations and its expiry. The caller cancels it when the wait is over.
 *
 * A reminder adds a timer and an activity to the history, so a waiting run continues as new now and then. A flow
 * cannot do that, and neither can a run with a call or a sub-agent in progress. When such a history has grown long,
 * one `perdure.remind` activity takes over the remaining reminders. Temporal retries it without adding events.
 */
export async function runWaitTimers(
  dispatcher: Dispatcher,
  { wait, notify, timing }: OpenWaitResult,
  listener: { onReminder(): void; onEscalation(after: number): void; onExpiry(): void },
): Promise<void> {
  const waitId = wait.id;
  let notifying = new CancellationScope();
  if (notify) {
    void notifying.run(() =>
      dispatcher.runDetached('perdure.notify', { waitId, reminder: 0 }, 'Announce a wait'),
    );
  }
  if (!timing) return;
  const { from, expiresAfter = Number.POSITIVE_INFINITY, remindEvery, escalations = [] } = timing;
  for (const after of escalations.filter((each) => each < expiresAfter)) {
    void sleep(Math.max(1, from + after - Date.now()))
      .then(() => {
        listener.onEscalation(after);
        const input = { waitId, reminder: 0, escalatedAfter: after };
        return notify && dispatcher.runDetached('perdure.notify', input, 'Announce an escalation');
      })
      .catch(() => undefined);
  }
  for (let reminder = 0; remindEvery; ) {
    const last = Math.min(MAX_REMINDERS, Math.ceil(expiresAfter / remindEvery) - 1);
    // Reminders that fell due while no worker was up are skipped.
    reminder = Math.max(reminder, Math.floor((Date.now() - from) / remindEvery)) + 1;
    if (reminder > last) break;
    await sleep(from + reminder * remindEvery - Date.now());
    if (Date.now() - from >= expiresAfter) break;
    // This reminder replaces the previous one, which Temporal may still be retrying.
    notifying.cancel();
    notifying = new CancellationScope();
    listener.onReminder();
    if (shouldContinueAsNew(dispatcher) && isPatched('remindersOutsideHistory')) {
      const series = { waitId, from, remindEvery, first: reminder, last };
      void notifying.run(() => dispatcher.runDetached('perdure.remind', series, 'Remind of a wait'));
      break;
    }
    const input = { waitId, reminder };
    void notifying.run(() => dispatcher.runDetached('perdure.notify', input, 'Remind of a wait'));
  }
  if (!Number.isFinite(expiresAfter)) return;
  await sleep(Math.max(1, from + expiresAfter - Date.now()));
  listener.onExpiry();
}
