import { isSetUpFault } from '../../../evals/runner.js';
import type { Comparison, Report } from '../../../evals.js';
import { count } from '../../display/layout.js';
import type { EvalFlags } from './command.js';
import { describeRate, describeUsd } from './report.js';

/** Lets 57 of 100 meet a bar of 57%, whatever the rounding. */
const SLACK = 1e-9;

/** Each way in which a report falls short of the bar. */
export function shortfalls(report: Report, comparison: Comparison | undefined, flags: EvalFlags): string[] {
  const { minPassRate = comparison ? 0 : 1, maxCostIncrease } = flags;
  const found: string[] = [];
  if (report.passRate < minPassRate - SLACK)
    found.push(`The pass rate of ${describeRate(report.passRate)} is below ${describeRate(minPassRate)}.`);
  if (!comparison) return found;

  const { regressions, added, costUsd } = comparison;
  const failing = added.filter(({ passRate }) => passRate < 1);
  if (regressions.length) found.push(`${count(regressions.length, 'case')} regressed.`);
  if (failing.length) found.push(`${count(failing.length, 'new case')} failed.`);
  if (maxCostIncrease === undefined) return found;
  const { before, after } = costUsd;
  if (added.length === report.cases.length)
    found.push('The change in cost is not known: the baseline has none of these cases.');
  else if (before === null || after === null) found.push('The change in cost is not known.');
  else if (after > before * (1 + maxCostIncrease + SLACK))
    found.push(
      `The cost rose from ${describeUsd(before)} to ${describeUsd(after)}, by more than ${describeRate(maxCostIncrease)}.`,
    );
  return found;
}

/** The first error, when no run at all could reach its agent or its model. */
export function setUpFault({ cases }: Report): string | undefined {
  const errors = cases.flatMap(({ trials }) => trials.map(({ error }) => error));
  return errors.every(isSetUpFault) ? errors[0]?.message : undefined;
}
