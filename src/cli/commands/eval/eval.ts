import { access, constants, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { CommanderError } from 'commander';
import { messageOf, PerdureError } from '../../../agent/types/errors.js';
import { checkBaseline } from '../../../evals/baseline.js';
import { digest } from '../../../evals/digest.js';
import { checkEvaluation } from '../../../evals/evaluate.js';
import {
  compareReports,
  type EvaluateOptions,
  type Evaluation,
  evaluate,
  type Report,
  readBaseline,
} from '../../../evals.js';
import { retryDuringHandover, withClient, withDirectClient, withEmbeddedTemporal } from '../../connection.js';
import { safeJson } from '../../display/sanitize.js';
import { Screen } from '../../display/screen.js';
import { paintFor, print } from '../../display/streams.js';
import { invalidInput } from '../../input/arguments.js';
import { stopOnSignals } from '../../process/signals.js';
import type { EvalFlags } from './flags.js';
import { loadEvaluation } from './load-evaluation.js';
import { createProgressReporter } from './progress.js';
import { describeReport } from './report.js';
import { findSetUpError, findShortfalls } from './thresholds.js';

/** The code is not 1, which means that a command could not do its work or that Node crashed. */
const THRESHOLD_MISSED_EXIT_CODE = 2;

export async function runEval(file: string, flags: EvalFlags): Promise<void> {
  const { id, repeats, concurrency, model, output } = flags;
  if (flags.remote && !id) throw invalidInput('--remote needs --id.');
  if (flags.maxCostIncrease !== undefined && !flags.baseline)
    throw invalidInput('--max-cost-increase needs --baseline.');
  if (output) await checkWritable(output, file);
  const baseline = flags.baseline === undefined ? undefined : await readBaseline(flags.baseline);
  const screen = new Screen();
  screen.captureConsole();
  const evaluation = await loadEvaluation(file, flags);
  checkEvaluation(evaluation);
  if (baseline) checkBaseline(baseline, evaluation.plan.agentName);

  const stop = stopOnSignals();
  const onProgress = createProgressReporter(screen, evaluation.plan.cases.length * (repeats ?? 1));
  const options = { repeats, concurrency, model, onProgress, signal: stop.signal };
  const running = id
    ? evaluateDurably(evaluation, { ...options, id }, flags, stop)
    : evaluate(evaluation, options);
  const report = await running.finally(() => screen.endText());

  const comparison = baseline && compareReports(report, baseline);
  const shortfalls = findShortfalls(report, comparison, flags);
  const json = () => safeJson({ ...report, comparison, shortfalls }, 2);
  await print(flags.json ? json() : describeReport(report, comparison, shortfalls, paintFor(process.stdout)));
  const setUpError = findSetUpError(report);
  if (setUpError)
    throw new PerdureError('model_failed', `No case could be run. The first error: ${setUpError}`);
  if (output)
    await writeFile(output, `${json()}\n`).catch((error) => throwUnwritable(output, messageOf(error)));
  if (shortfalls.length)
    throw new CommanderError(THRESHOLD_MISSED_EXIT_CODE, 'perdure.belowTheBar', shortfalls.join(' '));
}

async function evaluateDurably(
  evaluation: Evaluation,
  options: EvaluateOptions,
  flags: EvalFlags,
  stop: AbortController,
): Promise<Report> {
  const { agent, agentName, agents } = evaluation.plan;
  if (flags.remote) {
    return withDirectClient(flags, async (client) => {
      // Without this check the runs would wait for ever, or use up their ids on a worker that lacks the agent.
      if ((await client.agents()).some(({ name }) => name === agentName))
        return evaluate(evaluation, { ...options, client });
      throw new PerdureError(
        'unknown_agent',
        `No worker of the task queue serves "${agentName}". Start one.`,
      );
    });
  }
  if (!agent)
    throw invalidInput(
      `The evaluation has only the name of "${agentName}". Give it the agent, or add --remote.`,
    );
  // On a shared task queue, real workers would take these runs, and this worker's stand-in tools would get real
  // runs.
  if (flags.taskQueue)
    throw invalidInput('--task-queue needs --remote. A hosted worker has a task queue of its own.');
  const taskQueue = `perdure-eval-${digest([options.id, agentName], 12)}`;
  const { withWorker } = await import('../../hosting/worker.js');
  return withEmbeddedTemporal(
    { ...flags, taskQueue },
    { onFailure: (error) => stop.abort(error) },
    (target) =>
      withClient(target, (client) =>
        withWorker(
          { agents: [agent, ...agents], target, flags: { logLevel: 'error' }, stop, role: 'member' },
          () => retryDuringHandover(target, stop.signal, () => evaluate(evaluation, { ...options, client })),
        ),
      ),
  );
}

/** The path is checked before the cases run, so that a typo does not lose a report that has been paid for. */
async function checkWritable(path: string, source: string): Promise<void> {
  if (resolve(path) === resolve(source)) throwUnwritable(path, 'it holds the cases.');
  const found = await stat(path).catch(() => undefined);
  if (found?.isDirectory()) throwUnwritable(path, 'it is a folder.');
  await access(found ? path : dirname(path), constants.W_OK).catch((error) =>
    throwUnwritable(path, messageOf(error)),
  );
}

function throwUnwritable(path: string, reason: string): never {
  throw invalidInput(`The report cannot be written to ${path}: ${reason}`);
}
