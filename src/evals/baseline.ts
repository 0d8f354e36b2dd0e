import { z } from 'zod';
import { PerdureError } from '../agent/types/errors.js';
import { parseDocument } from '../files/document.js';
import { readTextFile } from '../files/read-text-file.js';
import { type CaseReport, totalCost } from './report.js';

/** The part of a report that a comparison needs. */
export interface Baseline {
  agent: string;
  cases: readonly Pick<CaseReport, 'name' | 'passRate' | 'costUsd'>[];
}

interface Change<T = number> {
  name: string;
  before: T;
  after: T;
}

export interface Comparison {
  /** True if no case has regressed, and every new case passes. */
  passed: boolean;
  /** The cases whose pass rate has fallen. */
  regressions: Change[];
  /** The cases whose pass rate has risen. */
  fixes: Change[];
  added: { name: string; passRate: number }[];
  missing: string[];
  /** The cost of one trial of each case that is in both reports. */
  costUsd: { before: number | null; after: number | null };
  /** The cases whose cost has moved by more than a tenth, or has become known or unknown. */
  costChanges: Change<number | null>[];
}

const NOTABLE_COST_CHANGE = 0.1;

const baselineSchema = z.object({
  format: z.literal(1),
  agent: z.string(),
  cases: z
    .array(
      z.object({
        name: z.string(),
        passRate: z.number().min(0).max(1),
        costUsd: z.number().nonnegative().nullable(),
      }),
    )
    .min(1)
    .refine((cases) => new Set(cases.map(({ name }) => name)).size === cases.length, 'Names must differ'),
});

/**
 * Reads a report that was saved as JSON, so that a later report can be compared with it.
 *
 * @example
 * const baseline = await readBaseline('evals/baseline.json');
 */
export async function readBaseline(path: string): Promise<Baseline> {
  const text = await readTextFile(path);
  try {
    return baselineSchema.parse(JSON.parse(text));
  } catch {
    // This parser says where the fault is. It is only the fallback, because it is slow, and strict about the
    // numbers in outputs.
    return parseDocument(path, text).parse(baselineSchema);
  }
}

export function checkBaseline(baseline: Baseline, agent: string): void {
  if (baseline.agent === agent) return;
  throw new PerdureError(
    'invalid_input',
    `The baseline is of agent "${baseline.agent}", and not of "${agent}".`,
  );
}

/**
 * Finds what has changed since a baseline. Cases are matched by name.
 *
 * @example
 * const { regressions } = compareReports(await evaluate(refunds), await readBaseline('baseline.json'));
 */
export function compareReports(report: Baseline, baseline: Baseline): Comparison {
  checkBaseline(baseline, report.agent);
  const earlier = new Map(baseline.cases.map((each) => [each.name, each]));
  const present = new Set(report.cases.map(({ name }) => name));
  const pairs = report.cases.flatMap((now) => {
    const was = earlier.get(now.name);
    return was ? [{ name: now.name, was, now }] : [];
  });
  const rates = pairs.map(({ name, was, now }) => ({ name, before: was.passRate, after: now.passRate }));
  const costs = pairs.map(({ name, was, now }) => ({ name, before: was.costUsd, after: now.costUsd }));
  const regressions = rates.filter(({ before, after }) => after < before);
  const added = report.cases.flatMap(({ name, passRate }) => (earlier.has(name) ? [] : [{ name, passRate }]));
  return {
    passed: regressions.length === 0 && added.every(({ passRate }) => passRate === 1),
    regressions,
    fixes: rates.filter(({ before, after }) => after > before),
    added,
    missing: [...earlier.keys()].filter((name) => !present.has(name)),
    costUsd: {
      before: totalCost(costs.map(({ before }) => before)),
      after: totalCost(costs.map(({ after }) => after)),
    },
    costChanges: costs.filter(({ before, after }) =>
      before === null || after === null
        ? before !== after
        : Math.abs(after - before) > before * NOTABLE_COST_CHANGE,
    ),
  };
}
