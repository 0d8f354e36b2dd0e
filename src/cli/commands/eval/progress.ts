import type { EvalProgress } from '../../../evals/evaluate.js';
import { drawProgressBar } from '../../display/progress-bar.js';
import { safeLine } from '../../display/sanitize.js';
import type { Screen } from '../../display/screen.js';

/** Reports progress as a bar in a terminal, and elsewhere as a line for each trial. */
export function createProgressReporter(screen: Screen, total: number): (progress: EvalProgress) => void {
  if (!screen.terminal) {
    return ({ done, name, trial: { passed, repeat } }) =>
      screen.line(
        `[${done}/${total}] ${passed ? 'pass' : 'FAIL'} ${safeLine(name)}${repeat > 1 ? ` (repeat ${repeat})` : ''}`,
      );
  }
  const draw = ({ done, failed }: Pick<EvalProgress, 'done' | 'failed'>) =>
    drawProgressBar(screen, { done, total, failed });
  draw({ done: 0, failed: 0 });
  return draw;
}
