import { RunFailure } from '../types/errors.js';
import { addUsage } from '../types/usage.js';
import { runCalls } from './calls.js';
import { spendCorrections } from './corrections.js';
import type { CallOutcome, Effects, Ending, LoopState, Paused, PlannedCall, StepResult } from './protocol.js';

/**
 * The agent loop: ask the model, run the calls that it makes, and repeat until there is an output. The loop is
 * deterministic, and reaches the outside world only through `effects`.
 */
export async function runLoop(start: LoopState, effects: Effects): Promise<Ending> {
  for (let state = start; ; ) {
    const { step } = state;
    await effects.checkpoint(state);

    const stepResult = await withinBudget(step, effects, () => effects.model(state));
    let { usage } = stepResult;
    effects.progress(usage);
    if (stepResult.failure) throw new RunFailure(stepResult.failure);
    if (stepResult.stands) return { output: stepResult.stands };
    if (stepResult.text?.outcome === 'success') return { output: { step } };

    const calls = stepResult.calls ?? [];
    const results = await runCalls(step, stepResult, effects, () => {
      usage = addUsage(usage, { toolCalls: 1 });
      effects.progress(usage);
    });

    const outputIndex = pickOutput(stepResult, results);
    const unused = unusedOutputs(calls, results, outputIndex);
    const corrections = spendCorrections(state.corrections, stepResult, results, outputIndex !== undefined);
    if (outputIndex !== undefined) return { output: { step, index: outputIndex }, unused };

    state = {
      ...state,
      step: step + 1,
      head: stepResult.head,
      unused,
      usage,
      corrections,
      policy: stepResult.policy,
      lane: stepResult.lane,
    };
  }
}

/**
 * Runs work that a limit may pause. After each pause, it waits for a person to raise the limit and runs the work again.
 */
export async function withinBudget<T extends object>(
  step: number,
  effects: Pick<Effects, 'wait'>,
  work: () => Promise<T | Paused>,
): Promise<T> {
  for (;;) {
    const result = await work();
    if (!('paused' in result)) return result;
    const resolution = await effects.wait(
      { step, index: 0, kind: 'budget', waitId: result.paused },
      () => false,
    );
    if (resolution?.outcome === 'abort') throw new RunFailure(resolution.failure);
  }
}

/**
 * Returns the index of the first valid output call. If a tool has asked for a correction, the model must see that
 * first, so no output is accepted unless the end strategy is `early`.
 */
function pickOutput({ calls = [], endStrategy }: StepResult, results: CallOutcome[]): number | undefined {
  const needsCorrection = calls.some(
    (call, index) => !call.output && results[index]?.outcome === 'correction',
  );
  if (needsCorrection && endStrategy !== 'early') return undefined;
  const outputIndex = calls.findIndex((call, index) => call.output && results[index]?.outcome === 'success');
  return outputIndex < 0 ? undefined : outputIndex;
}

/** Returns the indexes of the output calls that were neither accepted nor sent back for correction. */
function unusedOutputs(
  calls: PlannedCall[],
  results: CallOutcome[],
  outputIndex?: number,
): number[] | undefined {
  const unused = calls.flatMap((call, index) =>
    call.output && index !== outputIndex && results[index]?.outcome !== 'correction' ? [index] : [],
  );
  return unused.length ? unused : undefined;
}
