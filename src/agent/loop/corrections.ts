import { RunFailure } from '../types/errors.js';
import type { CallOutcome, LoopState, StepResult } from './protocol.js';

/** The name under which the output's corrections are counted. No tool can have it. */
const OUTPUT = '';

/**
 * Counts a step's corrections against their budgets, and throws when a budget is exceeded. A step counts once for each
 * tool, however many of that tool's calls need correcting. A tool's count is reset by a step in which a call to it
 * succeeds and none needs correcting.
 */
export function spendCorrections(
  before: LoopState['corrections'],
  { calls = [], text, outputBudget = 1 }: StepResult,
  results: CallOutcome[],
  hasOutput: boolean,
): LoopState['corrections'] {
  if (hasOutput) return before;
  const spent = new Map(before);
  const corrected = new Map<string, { budget: number; problem?: string }>();
  if (text?.outcome === 'correction') corrected.set(OUTPUT, { budget: outputBudget, problem: text.problem });
  for (const [index, call] of calls.entries()) {
    const result = results[index];
    if (result?.outcome !== 'correction') continue;
    const budget = call.output ? outputBudget : (call.budget ?? 1);
    corrected.set(call.output ? OUTPUT : call.tool, { budget, problem: result.problem });
  }
  for (const [index, call] of calls.entries()) {
    if (!call.output && results[index]?.outcome === 'success' && !corrected.has(call.tool))
      spent.delete(call.tool);
  }

  for (const [name, { budget, problem }] of corrected) {
    const count = (spent.get(name) ?? 0) + 1;
    if (count > budget) {
      const subject = name === OUTPUT ? 'The output' : `The call to tool "${name}"`;
      const message = `${subject} was still wrong after ${budget} correction${budget === 1 ? '' : 's'}: ${problem}`;
      throw new RunFailure({
        code: 'corrections_exhausted',
        message,
        ...(name !== OUTPUT && { tool: name }),
      });
    }
    spent.set(name, count);
  }
  return [...spent];
}
