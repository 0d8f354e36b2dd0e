import { setMaxListeners } from 'node:events';
import { z } from 'zod';
import { labelSchema, parseOrThrow } from '../agent/define/schemas.js';
import { type ErrorCode, invalidDefinition, PerdureError, toFailure } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { toUsage } from '../agent/types/usage.js';
import type { Client } from '../client/types.js';
import { durableRunner } from './durable-runner.js';
import { type Report, type TrialReport, toReport } from './report.js';
import type { Ended, Runner } from './runner.js';
import { scoreAll } from './scoring.js';
import { callsIn, workingTime } from './trace.js';
import type { Evaluation, PlannedCase } from './types.js';

export interface Progress {
  /** Trials, of which there is one for each repeat of each case. */
  done: number;
  total: number;
  failed: number;
  /** The case whose trial has just been scored. */
  name: string;
  trial: TrialReport;
}

export interface EvaluateOptions {
  /** Makes the evaluation durable, and needs `client`. With the same id again, it resumes. */
  id?: string;
  client?: Client;
  /** How often each case is run. 1 by default. */
  repeats?: number;
  /** How many trials are under way at once. 4 by default. */
  concurrency?: number;
  /** A model id to use in place of the agent's, and of any that a case names. */
  model?: string;
  onProgress?(progress: Progress): void;
  /** Stops the evaluation, which then rejects. The runs of a durable one go on. */
  signal?: AbortSignal;
}

const MAX_REPEATS = 1000;
const MAX_CONCURRENCY = 1000;
/** These say nothing of a case, and would befall every other. */
const OUTAGES: readonly ErrorCode[] = ['temporal_unavailable', 'store_unavailable', 'store_mismatch'];

const optionsShape = z
  .strictObject({
    id: labelSchema(100).optional(),
    client: z
      .custom<Client>((client) => isObject(client) && 'start' in client, 'Must be a client')
      .optional(),
    repeats: z.int().min(1).max(MAX_REPEATS).default(1),
    concurrency: z.int().min(1).max(MAX_CONCURRENCY).default(4),
    model: z.string().min(1).optional(),
    onProgress: z
      .custom<(progress: Progress) => void>((given) => typeof given === 'function', 'Must be a function')
      .optional(),
    signal: z.instanceof(AbortSignal).optional(),
  })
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
    optionsShape,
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
  await inLanes(jobs, concurrency, signal, async ({ planned, repeat }, stopped) => {
    const trial = await runTrial(runner, planned, repeat, stopped);
    planned.trials[repeat - 1] = trial;
    if (!trial.passed) failed++;
    onProgress?.({ done: ++done, total: jobs.length, failed, name: planned.name, trial });
  });
  return toReport({ agent: plan.agentName, ...(id && { id }), repeats }, results);
}

/** A judge that has no model is found out before any run is paid for. */
export function checkEvaluation(evaluation: Evaluation): void {
  if (evaluation?.kind !== 'evaluation')
    invalidDefinition('evaluate needs an evaluation that defineEval made.');
  const all = new Set(evaluation.plan.cases.flatMap(({ evaluators }) => evaluators));
  for (const evaluator of all) evaluator.identify?.();
}

/** The first error stops the other lanes, and is thrown once they have all come to rest. */
async function inLanes<Job>(
  jobs: Job[],
  lanes: number,
  outer: AbortSignal | undefined,
  work: (job: Job, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const broken = new AbortController();
  const signal = AbortSignal.any([broken.signal, ...(outer ? [outer] : [])]);
  setMaxListeners(0, signal);
  const queue = jobs.values();
  const lane = async () => {
    for (const job of queue) {
      signal.throwIfAborted();
      await work(job, signal);
    }
  };
  await Promise.all(Array.from({ length: lanes }, () => lane().catch((error) => broken.abort(error))));
  signal.throwIfAborted();
}

async function runTrial(
  runner: Runner,
  planned: PlannedCase,
  repeat: number,
  signal: AbortSignal,
): Promise<TrialReport> {
  const ended = await runner(planned, repeat, signal).catch(refusedRun);
  const { runId, output, error, usage, events, messages, memory } = ended;
  signal.throwIfAborted();
  const { name, expected, input, evaluators } = planned;
  const { prompt, history, context } = input;
  const facts = { calls: callsIn(events, messages), usage, durationMs: workingTime(events) };
  const evidence = { name, repeat, prompt, history, context, expected, output, messages, ...facts };
  const scores = error ? [] : await scoreAll(evaluators, evidence, memory, signal);
  return {
    ...{ repeat, ...(runId && { runId }) },
    passed: !error && scores.every(({ pass }) => pass),
    ...(error ? { error } : { output }),
    ...{ scores, ...facts },
    calls: facts.calls.map(({ result: _, ...call }) => call),
  };
}

function refusedRun(error: unknown): Ended {
  if (!(error instanceof PerdureError) || OUTAGES.includes(error.code)) throw error;
  return { error: toFailure(error), usage: toUsage({}), events: [], messages: [] };
}
