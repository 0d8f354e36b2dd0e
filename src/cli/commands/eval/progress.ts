import type { EvalProgress } from '../../../evals/evaluate.js';
import { safeLine } from '../../display/sanitize.js';
import type { Screen } from '../../display/screen.js';

const WIDTH = 24;

/** Reports progress as a bar in a terminal, and elsewhere as a line for each trial. */
export function createProgressReporter(screen: Screen, total: number): (progress: EvalProgress) => void {
  if (!screen.terminal) {
    return ({ done, name, trial: { passed, repeat } }) =>
      screen.line(
        `[${done}/${total}] ${passed ? 'pass' : 'FAIL'} ${safeLine(name)}${repeat > 1 ? ` (repeat ${repeat})` : ''}`,
      );
  }
  const draw = ({ done, failed }: Pick<EvalProgress, 'done' | 'failed'>) => {
    // If a tool has logged a line, the old bar cannot be erased. It stays, and a new bar begins.
    if (!screen.eraseText()) screen.endText();
    const bar = '█'.repeat(Math.floor((done / total) * WIDTH)).padEnd(WIDTH, '░');
    screen.stream(`${bar} ${done}/${total}${failed ? ` · ${failed} failed` : ''}`);
  };
  draw({ done: 0, failed: 0 });
  return draw;
}
