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
import { safeJson } from '../../display/sanitize.js';
import { Screen } from '../../display/screen.js';
import { paintFor, print } from '../../display/streams.js';
import { invalid } from '../../input/arguments.js';
import { stopOnSignals } from '../../process/signals.js';
import type { EvalFlags } from './command.js';
import { loadEvaluation } from './load-evaluation.js';
import { progressOn } from './progress.js';
import { describeReport } from './report.js';
import { setUpFault, shortfalls } from './thresholds.js';

/** Not 1, which is how any command ends that could not do its work, and how Node ends a crash. */
const BELOW_THE_BAR = 2;

export async function runEval(file: string, flags: EvalFlags): Promise<void> {
  const { id, repeats, concurrency, model, output } = flags;
  if (flags.remote && !id) throw invalid('--remote needs --id.');
  if (flags.maxCostIncrease !== undefined && !flags.baseline)
    throw invalid('--max-cost-increase needs --baseline.');
  if (output) await checkWritable(output, file);
  const baseline = flags.baseline === undefined ? undefined : await readBaseline(flags.baseline);
  const screen = new Screen();
  screen.captureConsole();
  const evaluation = await loadEvaluation(file, flags);
  checkEvaluation(evaluation);
  if (baseline) checkBaseline(baseline, evaluation.plan.agentName);

  const stop = stopOnSignals();
  const onProgress = progressOn(screen, evaluation.plan.cases.length * (repeats ?? 1));
  const options = { repeats, concurrency, model, onProgress, signal: stop.signal };
  const running = id ? durably(evaluation, { ...options, id }, flags, stop) : evaluate(evaluation, options);
  const report = await running.finally(() => screen.endText());

  const comparison = baseline && compareReports(report, baseline);
  const below = shortfalls(report, comparison, flags);
  const json = () => safeJson({ ...report, comparison, shortfalls: below }, 2);
  await print(flags.json ? json() : describeReport(report, comparison, below, paintFor(process.stdout)));
  const fault = setUpFault(report);
  if (fault) throw new PerdureError('model_failed', `No case could be run. The first error: ${fault}`);
  if (output) await writeFile(output, `${json()}\n`).catch((error) => refuseOutput(output, messageOf(error)));
  if (below.length) throw new CommanderError(BELOW_THE_BAR, 'perdure.belowTheBar', below.join(' '));
}

async function durably(
  evaluation: Evaluation,
  options: EvaluateOptions,
  flags: EvalFlags,
  stop: AbortController,
): Promise<Report> {
  const { acrossHandover, directLink, withClient, withEmbedded } = await import('../../connection.js');
  const { agent, agentName, agents } = evaluation.plan;
  if (flags.remote) {
    return withClient(await directLink(flags), async (client) => {
      // The runs would wait for ever or, on a worker that lacks the agent, use up their ids.
      if ((await client.agents()).some(({ name }) => name === agentName))
        return evaluate(evaluation, { ...options, client });
      throw new PerdureError(
        'unknown_agent',
        `No worker of the task queue serves "${agentName}". Start one.`,
      );
    });
  }
  if (!agent)
    throw invalid(`The evaluation has only the name of "${agentName}". Give it the agent, or add --remote.`);
  // On a shared queue, real workers would take these runs, and this worker's stand-ins would take real ones.
  if (flags.taskQueue)
    throw invalid('--task-queue needs --remote. A hosted worker has a task queue of its own.');
  const taskQueue = `perdure-eval-${digest([options.id, agentName], 12)}`;
  const { withWorker } = await import('../../hosting/worker.js');
  return withEmbedded({ ...flags, taskQueue }, { onFailure: (error) => stop.abort(error) }, (link) =>
    withClient(link, (client) =>
      withWorker(
        { agents: [agent, ...agents], link, flags: { logLevel: 'error' }, stop, role: 'member' },
        () => acrossHandover(link, stop.signal, () => evaluate(evaluation, { ...options, client })),
      ),
    ),
  );
}

/** Asked first, so that a slip in the path does not lose a report that has been paid for. */
async function checkWritable(path: string, source: string): Promise<void> {
  if (resolve(path) === resolve(source)) refuseOutput(path, 'it holds the cases.');
  const found = await stat(path).catch(() => undefined);
  if (found?.isDirectory()) refuseOutput(path, 'it is a folder.');
  await access(found ? path : dirname(path), constants.W_OK).catch((error) =>
    refuseOutput(path, messageOf(error)),
  );
}

function refuseOutput(path: string, why: string): never {
  throw invalid(`The report cannot be written to ${path}: ${why}`);
}
