import { RunFailure } from '../types/errors.js';
import { addUsage } from '../types/usage.js';
import { runCalls } from './calls.js';
import { spendCorrections } from './corrections.js';
import type { CallOutcome, Effects, Ending, LoopState, Paused, PlannedCall, StepResult } from './protocol.js';

/**
 * The agent loop: ask the model, run the calls it makes, and go round until there is an output.
 * It is deterministic, and touches the world only through `effects`.
 */
export async function runLoop(start: LoopState, effects: Effects): Promise<Ending> {
  for (let state = start; ; ) {
    const { step } = state;
    await effects.checkpoint(state);

    const verdict = await withinBudget(step, effects, () => effects.model(state));
    let { usage } = verdict;
    effects.progress(usage);
    if (verdict.failure) throw new RunFailure(verdict.failure);
    if (verdict.stands) return { output: verdict.stands };
    if (verdict.text?.outcome === 'success') return { output: { step } };

    const calls = verdict.calls ?? [];
    const results = await runCalls(step, verdict, effects, () => {
      usage = addUsage(usage, { toolCalls: 1 });
      effects.progress(usage);
    });

    const winner = pickOutput(verdict, results);
    const unused = unusedOutputs(calls, results, winner);
    const corrections = spendCorrections(state.corrections, verdict, results, winner !== undefined);
    if (winner !== undefined) return { output: { step, index: winner }, unused };

    state = {
      ...state,
      step: step + 1,
      head: verdict.head,
      unused,
      usage,
      corrections,
      policy: verdict.policy,
      lane: verdict.lane,
    };
  }
}

/** Does work that a limit may pause, and does it again each time that a person has raised the limit. */
export async function withinBudget<T extends object>(
  step: number,
  effects: Pick<Effects, 'wait'>,
  work: () => Promise<T | Paused>,
): Promise<T> {
  for (;;) {
    const done = await work();
    if (!('paused' in done)) return done;
    const resolution = await effects.wait(
      { step, index: 0, kind: 'budget', waitId: done.paused },
      () => false,
    );
    if (resolution?.outcome === 'abort') throw new RunFailure(resolution.failure);
  }
}

/** The earliest valid output wins, unless a tool asked for a correction, which the model must see first. */
function pickOutput({ calls = [], endStrategy }: StepResult, results: CallOutcome[]): number | undefined {
  const withdrawn = calls.some((call, index) => !call.output && results[index]?.outcome === 'correction');
  if (withdrawn && endStrategy !== 'early') return undefined;
  const winner = calls.findIndex((call, index) => call.output && results[index]?.outcome === 'success');
  return winner < 0 ? undefined : winner;
}

function unusedOutputs(calls: PlannedCall[], results: CallOutcome[], winner?: number): number[] | undefined {
  const unused = calls.flatMap((call, index) =>
    call.output && index !== winner && results[index]?.outcome !== 'correction' ? [index] : [],
  );
  return unused.length ? unused : undefined;
}
