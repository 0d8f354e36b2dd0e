import { isSetUpFault } from '../../../evals/runner.js';
import type { Comparison, Report } from '../../../evals.js';
import { pluralize } from '../../display/format.js';
import type { EvalFlags } from './flags.js';
import { describeRate, describeUsd } from './report.js';

/** Allows for floating-point error, so that 57 of 100 meets a threshold of 57%. */
const TOLERANCE = 1e-9;

/** Returns a sentence for each threshold that the report misses. */
export function findShortfalls(
  report: Report,
  comparison: Comparison | undefined,
  flags: EvalFlags,
): string[] {
  const { minPassRate = comparison ? 0 : 1, maxCostIncrease } = flags;
  const found: string[] = [];
  if (report.passRate < minPassRate - TOLERANCE)
    found.push(`The pass rate of ${describeRate(report.passRate)} is below ${describeRate(minPassRate)}.`);
  if (!comparison) return found;

  const { regressions, added, costUsd } = comparison;
  const failing = added.filter(({ passRate }) => passRate < 1);
  if (regressions.length) found.push(`${pluralize(regressions.length, 'case')} regressed.`);
  if (failing.length) found.push(`${pluralize(failing.length, 'new case')} failed.`);
  if (maxCostIncrease === undefined) return found;
  const { before, after } = costUsd;
  if (added.length === report.cases.length)
    found.push('The change in cost is not known: the baseline has none of these cases.');
  else if (before === null || after === null) found.push('The change in cost is not known.');
  else if (after > before * (1 + maxCostIncrease + TOLERANCE))
    found.push(
      `The cost rose from ${describeUsd(before)} to ${describeUsd(after)}, by more than ${describeRate(maxCostIncrease)}.`,
    );
  return found;
}

/** Returns the first error if no trial could reach its agent or its model, and nothing otherwise. */
export function findSetUpError({ cases }: Report): string | undefined {
  const errors = cases.flatMap(({ trials }) => trials.map(({ error }) => error));
  return errors.every(isSetUpFault) ? errors[0]?.message : undefined;
}
