import { setMaxListeners } from 'node:events';
import { z } from 'zod';
import { labelSchema } from '../agent/define/schemas.js';
import { type ErrorCode, invalidDefinition, PerdureError, toFailure } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { toUsage } from '../agent/types/usage.js';
import type { Client } from '../client/types.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';
import { durableRunner } from './durable-runner.js';
import { type Report, type TrialReport, toReport } from './report.js';
import type { EndedRun, Runner } from './runner.js';
import { scoreAll } from './scoring.js';
import { callsMadeIn, workingTime } from './trace.js';
import type { Evaluation, PlannedCase } from './types.js';

export interface EvalProgress {
  /** How many trials have finished. Each repeat of each case is one trial. */
  done: number;
  total: number;
  failed: number;
  /** The case whose trial has just been scored. */
  name: string;
  trial: TrialReport;
}

export interface EvaluateOptions {
  /**
   * Makes the evaluation durable, and needs `client`. An evaluation that is started again with the same id
   * resumes.
   */
  id?: string;
  client?: Client;
  /** How often each case is run. 1 by default. */
  repeats?: number;
  /** How many trials are under way at once. 4 by default. */
  concurrency?: number;
  /** A model id to use in place of the agent's, and of any that a case names. */
  model?: string;
  onProgress?(progress: EvalProgress): void;
  /** Stops the evaluation, which then rejects. The runs of a durable one go on. */
  signal?: AbortSignal;
}

const MAX_REPEATS = 1000;
const MAX_CONCURRENCY = 1000;
/** These errors are not caused by a case, and would fail every other case too, so they stop the evaluation. */
const OUTAGES: readonly ErrorCode[] = ['temporal_unavailable', 'store_unavailable', 'store_mismatch'];

const optionsSchema = z
  .strictObject({
    id: labelSchema(100).optional(),
    client: z
      .custom<Client>((client) => isObject(client) && 'start' in client, 'Must be a client')
      .optional(),
    repeats: z.int().min(1).max(MAX_REPEATS).default(1),
    concurrency: z.int().min(1).max(MAX_CONCURRENCY).default(4),
    model: z.string().min(1).optional(),
    onProgress: z
      .custom<(progress: EvalProgress) => void>((given) => typeof given === 'function', 'Must be a function')
      .optional(),
    signal: z.instanceof(AbortSignal).optional(),
  } satisfies OptionFields<EvaluateOptions>)
  .refine(({ id, client }) => !id === !client, 'A durable evaluation needs both an id and a client');

/**
 * Runs every case and scores it. The agent's tools really run. A case that fails is in the report, and the promise
 * rejects only when the evaluation cannot be carried out.
 *
 * @example
 * const report = await evaluate(urgency, { repeats: 3 });
 * assert(report.passRate >= 0.95);
 */
export async function evaluate(evaluation: Evaluation, options: EvaluateOptions = {}): Promise<Report> {
  checkEvaluation(evaluation);
  const { plan } = evaluation;
  const { id, client, repeats, concurrency, model, onProgress, signal } = parseOrThrow(
    optionsSchema,
    options,
    'The input of evaluate',
    'invalid_input',
  );
  const runner =
    id && client
      ? durableRunner(plan.agentName, client, id)
      : (await import('./plain-runner.js')).plainRunner(plan);

  const results = plan.cases.map((planned) => ({
    ...planned,
    input: { ...planned.input, ...(model && { model }) },
    trials: [] as TrialReport[],
  }));
  const jobs = results.flatMap((planned) =>
    Array.from({ length: repeats }, (_, index) => ({ planned, repeat: index + 1 })),
  );
  let [done, failed] = [0, 0];
  await runConcurrently(jobs, concurrency, signal, async ({ planned, repeat }, stopped) => {
    const trial = await runTrial(runner, planned, repeat, stopped);
    planned.trials[repeat - 1] = trial;
    if (!trial.passed) failed++;
    onProgress?.({ done: ++done, total: jobs.length, failed, name: planned.name, trial });
  });
  return toReport({ agent: plan.agentName, ...(id && { id }), repeats }, results);
}

/**
 * Throws if the evaluation cannot be run, for example if a judge has no model. It is called before any run is
 * paid for.
 */
export function checkEvaluation(evaluation: Evaluation): void {
  if (evaluation?.kind !== 'evaluation')
    invalidDefinition('evaluate needs an evaluation that defineEval made.');
  const all = new Set(evaluation.plan.cases.flatMap(({ evaluators }) => evaluators));
  for (const evaluator of all) evaluator.identify?.();
}

/**
 * Runs the jobs, `concurrency` at a time. The first error aborts the other jobs, and is thrown once they have
 * all stopped.
 */
async function runConcurrently<Job>(
  jobs: Job[],
  concurrency: number,
  outer: AbortSignal | undefined,
  work: (job: Job, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const firstError = new AbortController();
  const signal = AbortSignal.any([firstError.signal, ...(outer ? [outer] : [])]);
  setMaxListeners(0, signal);
  const queue = jobs.values();
  const runJobs = async () => {
    for (const job of queue) {
      signal.throwIfAborted();
      await work(job, signal);
    }
  };
  await Promise.all(
    Array.from({ length: concurrency }, () => runJobs().catch((error) => firstError.abort(error))),
  );
  signal.throwIfAborted();
}

async function runTrial(
  runner: Runner,
  planned: PlannedCase,
  repeat: number,
  signal: AbortSignal,
): Promise<TrialReport> {
  const ended = await runner(planned, repeat, signal).catch(resultOfRejectedStart);
  const { runId, output, error, usage, events, messages, memory } = ended;
  signal.throwIfAborted();
  const { name, expected, input, evaluators } = planned;
  const { prompt, history, context } = input;
  const measurements = { calls: callsMadeIn(events, messages), usage, durationMs: workingTime(events) };
  const evidence = { name, repeat, prompt, history, context, expected, output, messages, ...measurements };
  const scores = error ? [] : await scoreAll(evaluators, evidence, memory, signal);
  return {
    repeat,
    ...(runId && { runId }),
    passed: !error && scores.every(({ pass }) => pass),
    ...(error ? { error } : { output }),
    scores,
    ...measurements,
    calls: measurements.calls.map(({ result: _, ...call }) => call),
  };
}

function resultOfRejectedStart(error: unknown): EndedRun {
  if (!(error instanceof PerdureError) || OUTAGES.includes(error.code)) throw error;
  return { error: toFailure(error), usage: toUsage({}), events: [], messages: [] };
}
