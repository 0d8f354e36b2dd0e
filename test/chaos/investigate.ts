import { setTimeout as sleep } from 'node:timers/promises';
import type { Wait } from 'perdure';
import { isAboutUndo, isSettling, labelOf } from './evidence.js';
import { type Answer, only } from './ledger.js';
import { receipt } from './workload.js';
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
  const [started, effect] = isAboutUndo(wait)
    ? (['undo-started', 'undo-effect'] as const)
    : (['tool-started', 'tool-effect'] as const);
  const askedAt = Date.now();
  for (; ; await sleep(250, undefined, { signal })) {
    const entries = ledger.read();
    if (only(entries, effect).some(ours))
      return { action: 'result', result: receipt(labelOf(wait) ?? '', true) };
    const starts = only(entries, started).filter(ours);
    if (onLiveWorkers(starts) > onLiveWorkers(only(entries, 'undo-failed').filter(ours))) continue;
    const isCalm = storm.calmMs > SETTLE_MS;
    if (isSettling(wait)) {
      // The run may have ended just as an attempt was about to start, with no fault to hold that attempt up.
      if (isCalm && Date.now() - askedAt > SETTLE_MS) return { action: 'fail' };
      continue;
    }
    const earlier = only(entries, 'decision-sent').filter(
      (sent) => sent.wait.idempotencyKey === wait.idempotencyKey && sent.wait.id !== wait.id,
    );
    const retries = new Set(earlier.map((sent) => sent.wait.id)).size;
    if (starts.length > retries || isCalm) return { action: 'retry' };
  }
}
