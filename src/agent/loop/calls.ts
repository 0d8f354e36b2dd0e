import { RunFailure } from '../types/errors.js';
import type { CallOutcome, CallRef, Effects, PlannedCall, Resolution, StepResult } from './protocol.js';

/**
 * Runs a reply's calls, and returns their results in call order. If one call fails the run, the calls that have started
 * may finish, so that no side effect is cut short. Open waits are abandoned.
 */
export async function runCalls(
  step: number,
  { calls = [], endStrategy = 'graceful' }: StepResult,
  effects: Effects,
  onToolSuccess: () => void,
): Promise<CallOutcome[]> {
  const results: CallOutcome[] = [];
  const errors: unknown[] = [];
  const abandoned = () => errors.length > 0;
  const hasOutput = () => calls.some((call, index) => call.output && results[index]?.outcome === 'success');

  async function runAndCollect(call: PlannedCall, index: number): Promise<void> {
    try {
      const superseded = call.output && endStrategy === 'graceful' && hasOutput();
      const result =
        call.settled ?? (superseded ? SKIPPED : await runCall({ step, index }, call, effects, abandoned));
      if (result?.outcome === 'success' && !call.output) onToolSuccess();
      if (result) results[index] = result;
    } catch (error) {
      errors.push(error);
    }
  }

  let running: Promise<void>[] = [];
  for (const [index, call] of calls.entries()) {
    const runsAlone = !call.settled && (call.sequential || (call.output && endStrategy === 'graceful'));
    if (runsAlone) await Promise.all(running);
    if (abandoned()) break;
    running.push(runAndCollect(call, index));
    if (runsAlone) {
      await Promise.all(running);
      running = [];
    }
  }
  await Promise.all(running);
  if (abandoned()) throw errors[0];
  return results;
}

const SKIPPED: CallOutcome = { outcome: 'skipped' };
const START: Resolution = { outcome: 'start' };

/**
 * Runs one call to its outcome. It first waits for approval, if the call needs one. Whenever the call reports
 * `pending`, it runs the sub-agent or waits for the decision, and then starts the call again if that is required.
 * Returns undefined if the step has been abandoned.
 */
export async function runCall(
  ref: CallRef,
  call: PlannedCall,
  effects: Pick<Effects, 'call' | 'wait' | 'delegate'>,
  abandoned: () => boolean,
): Promise<CallOutcome | undefined> {
  let next = call.approval ? await effects.wait({ ...ref, kind: 'approval' }, abandoned) : START;
  for (let restarts = 0; next?.outcome === 'start'; restarts++) {
    if (abandoned()) return undefined;
    const start = restarts ? { ...ref, restarts } : ref;
    const report = await effects.call(start, call);
    if (report.outcome !== 'pending') return report;
    // With a `waitId`, the stored wait's kind applies and `kind` is ignored. Without one, a `once` call was cut off.
    if (report.child) await effects.delegate(report.child, abandoned);
    else next = await effects.wait({ ...start, kind: 'outcome', waitId: report.waitId }, abandoned);
  }
  if (next?.outcome === 'abort') throw new RunFailure(next.failure);
  return next;
}
