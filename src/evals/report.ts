import type { Json } from '../agent/types/json.js';
import { knownUsage, roundUsd, type Usage } from '../agent/types/usage.js';
import type { TrialError } from './runner.js';
import type { Score } from './scoring.js';
import type { TrialCall } from './types.js';

/** One repeat of a case. It passes if its run has an output, and every evaluator passes that output. */
export interface TrialReport {
  repeat: number;
  /** The id of the run, in a durable evaluation. */
  runId?: string;
  passed: boolean;
  output?: Json;
  error?: TrialError;
  scores: Score[];
  calls: Omit<TrialCall, 'result'>[];
  usage: Usage;
  durationMs: number;
}

export interface CaseReport {
  name: string;
  /** Whether every trial passed. */
  passed: boolean;
  /** The share of its trials that passed, from 0 to 1. */
  passRate: number;
  /** The mean cost of the case's trials. `durationMs` is a mean too. */
  costUsd: number | null;
  /** Present when `costUsd` is null: the mean of the part that is known. */
  knownCostUsd?: number;
  durationMs: number;
  trials: TrialReport[];
}

/** What an evaluation found, as plain JSON. A cost that is not known is `null`. */
export interface Report {
  format: 1;
  agent: string;
  /** The id of a durable evaluation. */
  id?: string;
  repeats: number;
  /** Whether every trial passed. */
  passed: boolean;
  /** The share of all trials that passed, from 0 to 1. */
  passRate: number;
  /** The cost of all runs, including those that were paid for before the evaluation resumed. */
  costUsd: number | null;
  /** Present when `costUsd` is null: the part that is known. */
  knownCostUsd?: number;
  /** The cost of the judges, and of other evaluators that report a cost. */
  evaluatorCostUsd: number | null;
  /** Present when `evaluatorCostUsd` is null: the part that is known. */
  knownEvaluatorCostUsd?: number;
  cases: CaseReport[];
}

function sumOfKnown(costs: readonly (number | null)[]): number {
  return roundUsd(costs.reduce((sum: number, cost) => sum + (cost ?? 0), 0));
}

export function totalCost(costs: readonly (number | null)[]): number | null {
  return costs.includes(null) ? null : sumOfKnown(costs);
}

function summarize(trials: readonly TrialReport[]) {
  const passes = trials.filter(({ passed }) => passed).length;
  const costUsd = totalCost(trials.map(({ usage }) => usage.costUsd));
  return {
    passed: passes === trials.length,
    passRate: passes / trials.length,
    costUsd,
    ...(costUsd === null && {
      knownCostUsd: sumOfKnown(trials.map(({ usage }) => knownUsage(usage).costUsd)),
    }),
  };
}

export function toReport(
  about: Pick<Report, 'agent' | 'id' | 'repeats'>,
  results: readonly Pick<CaseReport, 'name' | 'trials'>[],
): Report {
  const all = results.flatMap(({ trials }) => trials);
  const cases = results.map(({ name, trials }) => {
    const { costUsd, knownCostUsd, ...outcome } = summarize(trials);
    return {
      name,
      ...outcome,
      costUsd: costUsd && roundUsd(costUsd / trials.length),
      ...(knownCostUsd !== undefined && { knownCostUsd: roundUsd(knownCostUsd / trials.length) }),
      durationMs: Math.round(trials.reduce((sum, trial) => sum + trial.durationMs, 0) / trials.length),
      trials,
    };
  });
  const evaluatorCosts = all.flatMap(({ scores }) => scores.map(({ costUsd = 0 }) => costUsd));
  const evaluatorCostUsd = totalCost(evaluatorCosts);
  return {
    format: 1,
    ...about,
    ...summarize(all),
    evaluatorCostUsd,
    ...(evaluatorCostUsd === null && { knownEvaluatorCostUsd: sumOfKnown(evaluatorCosts) }),
    cases,
  };
}
