import { setTimeout as sleep } from 'node:timers/promises';
import type { Wait } from 'perdure';
import { isAboutUndo, isSettling, labelOf } from './evidence.js';
import { type Answer, only } from './ledger.js';
import { isOnce, receipt } from './workload.js';
import type { World } from './world.js';

/** After this much calm, a call that has not reached the ledger is taken never to have started. */
const SETTLE_MS = 4000;

/**
 * Answers an outcome wait by looking its key up in the ledger. It says that a call or a compensation had no effect only
 * once no earlier start can still have one.
 */
export async function investigate(
  { ledger, workers, storm, signal }: World,
  wait: Wait,
): Promise<Answer['value']> {
  const ours = ({ key }: { key: string }) => key === wait.idempotencyKey;
  const onLiveWorkers = (found: { worker: string }[]) =>
    found.filter(({ worker }) => workers.isAlive(worker)).length;
  const [started, failed, effect] = isAboutUndo(wait)
    ? (['undo-started', 'undo-failed', 'undo-effect'] as const)
    : (['tool-started', 'tool-failed', 'tool-effect'] as const);
  const askedAt = Date.now();
  for (; ; await sleep(250, undefined, { signal })) {
    const entries = ledger.read();
    if (only(entries, effect).some(ours))
      return { action: 'result', result: receipt(labelOf(wait) ?? '', true) };
    const starts = only(entries, started).filter(ours);
    if (onLiveWorkers(starts) > onLiveWorkers(only(entries, failed).filter(ours))) continue;
    const earlier = only(entries, 'decision-sent').filter(
      (sent) => sent.wait.idempotencyKey === wait.idempotencyKey && sent.wait.id !== wait.id,
    );
    const retries = new Set(earlier.map((sent) => sent.wait.id)).size;
    const areAllSeen = (isAboutUndo(wait) || isOnce(wait.tool)) && starts.length > retries;
    // A run may have ended just as an attempt was about to start, so the calm must also last beyond the question.
    const calmMs = Math.min(storm.calmMs, Date.now() - askedAt);
    if (areAllSeen || calmMs > SETTLE_MS) return { action: isSettling(wait) ? 'fail' : 'retry' };
  }
}
