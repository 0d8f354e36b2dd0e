import { clip } from '../../../agent/types/text.js';
import type { CaseReport, TrialReport } from '../../../evals/report.js';
import type { Comparison, Report } from '../../../evals.js';
import { pluralize } from '../../display/format.js';
import { describeSections, indent } from '../../display/layout.js';
import { safeJson, safeLine } from '../../display/sanitize.js';
import type { Paint } from '../../display/streams.js';
import { formatTable } from '../../display/table.js';

const OUTPUT_BYTES = 48;
const REASON_BYTES = 600;

/** Rounds down, so that a rate below the threshold does not look as if it met it. */
export function describeRate(share: number): string {
  return `${Math.floor(share * 10_000 + 1e-6) / 100}%`;
}

export function describeUsd(usd: number | null, known?: number): string {
  if (usd === null) return known ? `at least ${describeUsd(known)}` : 'unknown';
  return `$${usd.toFixed(usd === 0 || usd >= 1 ? 2 : usd < 0.001 ? 6 : 4)}`;
}

export function describeReport(
  report: Report,
  comparison: Comparison | undefined,
  shortfalls: string[],
  paint: Paint,
): string {
  const { cases, repeats, passRate, costUsd, evaluatorCostUsd } = report;
  const table = formatTable(cases, {
    CASE: ({ name }) => name,
    RESULT: ({ passed, trials }) =>
      `${passed ? 'pass' : 'FAIL'}${repeats > 1 ? ` ${trials.filter((trial) => trial.passed).length}/${repeats}` : ''}`,
    COST: (each) => describeUsd(each.costUsd, each.knownCostUsd),
    TIME: ({ durationMs }) => `${(durationMs / 1000).toFixed(1)}s`,
    OUTPUT: ({ trials }) => describeOutput(trials.find(({ passed }) => !passed) ?? trials[0]),
  });
  const sections = describeSections(
    {
      Failures: cases.flatMap((each) => describeFailures(each, repeats)).join('\n'),
      ...(comparison && describeChanges(comparison)),
    },
    paint,
  );
  const totals = [
    `${cases.filter(({ passed }) => passed).length} of ${pluralize(cases.length, 'case')} passed`,
    `pass rate ${describeRate(passRate)}`,
    `cost ${describeUsd(costUsd, report.knownCostUsd)}`,
    ...(evaluatorCostUsd === 0
      ? []
      : [`evaluators ${describeUsd(evaluatorCostUsd, report.knownEvaluatorCostUsd)}`]),
  ];
  const result = shortfalls.length
    ? `${paint('red', 'Failed.')} ${shortfalls.join(' ')}`
    : paint('green', 'Passed.');
  return [table, ...sections, `${totals.join(' · ')}\n${result}`].join('\n\n');
}

function describeOutput({ output }: Partial<TrialReport> = {}): string {
  if (output === undefined) return '';
  return clip(typeof output === 'string' ? output : safeJson(output), OUTPUT_BYTES);
}

function describeFailures({ name, trials }: CaseReport, repeats: number): string[] {
  return trials.flatMap(({ passed, repeat, runId, error, scores }) => {
    if (passed) return [];
    const reasons = error
      ? [`${error.code}: ${error.message}`]
      : scores.flatMap(({ name, pass, errored, reason = 'It did not pass.' }) =>
          pass ? [] : [`${name}${errored ? ' threw' : ''}: ${reason}`],
        );
    const title = [name, repeats > 1 && `repeat ${repeat}`, runId && `run ${runId}`]
      .filter(Boolean)
      .join(' · ');
    return [safeLine(title), ...reasons.map((reason) => indent(safeLine(clip(reason, REASON_BYTES))))];
  });
}

function describeChanges(comparison: Comparison): Record<string, string> {
  const { regressions, fixes, added, missing, costUsd, costChanges } = comparison;
  const changes = <T>(list: { name: string; before: T; after: T }[], describe: (value: T) => string) =>
    list
      .map(({ name, before, after }) => `${safeLine(name)}: ${describe(before)} → ${describe(after)}`)
      .join('\n');
  return {
    Regressions: changes(regressions, describeRate),
    Fixes: changes(fixes, describeRate),
    'New cases': added.map(({ name, passRate }) => `${safeLine(name)}: ${describeRate(passRate)}`).join('\n'),
    'Missing cases': missing.map(safeLine).join('\n'),
    'Cost against the baseline': changes(
      [...costChanges, { name: 'All shared cases', ...costUsd }],
      describeUsd,
    ),
  };
}
