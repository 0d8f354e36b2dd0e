/** The activities that give a flow's workflow its input, and the results and failures of its steps. */

import { PerdureError } from '../../agent/types/errors.js';
import type { JsonObject } from '../../agent/types/json.js';
import { resultFor } from '../../agent/types/messages.js';
import { encodeValue } from '../../schema/encode-value.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import { failureDeliveries } from '../../store/records/flow-log.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { type RunRecord, readRun } from '../../store/records/runs.js';
import { readStep } from '../../store/records/steps.js';
import {
  FLOW_VALUE_BYTES,
  type FlowFailureInput,
  type FlowFailureResult,
  type ReadFlowResult,
  type ReadFlowResultInput,
} from '../../workflows/activity-types.js';
import { parseContext, readRunRequest } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { recordResult } from '../tool/results.js';
import { findStepTool } from './plan-flow-step.js';
import { assignPosition } from './replay-log.js';

/**
 * The largest result that a local activity returns. All local activities of a workflow task share one 4 MiB request.
 */
const MAX_LOCAL_RESULT_BYTES = 4096;

/**
 * After this many deliveries, a failure counts as unhandled whatever the history says. History keeps only the first
 * failure of a workflow task, and that failure may have had another cause.
 */
const MAX_DELIVERIES = 8;

/**
 * Records the failure of a flow's step, and gives the failure its position in the replay log.
 *
 * The same failure is delivered again when its workflow task was lost, either in a crash or because the flow left the
 * rejection unhandled. In the second case the task would fail for ever, so the result has `again`, which fails the
 * flow.
 *
 * @param wasUnhandled Whether Temporal's history says that an unhandled rejection failed the workflow task.
 */
export async function recordFailure(
  { store }: WorkerRuntime,
  token: AttemptToken,
  { step: failedStep, failure, execution, historyLength, ordinal }: FlowFailureInput,
  wasUnhandled: () => Promise<boolean>,
): Promise<FlowFailureResult> {
  const { given, attempts } = await store.writeAs(token, async (writer) => {
    const step = failure.code === 'cancelled' ? undefined : failedStep;
    if (step !== undefined) {
      const ref = { step, index: 0 };
      const call = await calls.get(writer, ref);
      if (!(call.result && 'settled' in call.result)) {
        const progress = { failedAt: writer.run.step, ...call.progress };
        await calls.replace(writer, ref, { ...call, progress, result: call.result ?? { failure } });
      }
    }
    const attempts = (await failureDeliveries.get(writer, { execution, ordinal })) + 1;
    await failureDeliveries.write(writer, { execution, ordinal }, attempts);
    return { given: await assignPosition(writer, step, { execution, historyLength }), attempts };
  });
  const again = attempts > MAX_DELIVERIES || (attempts > 1 && (await wasUnhandled()));
  return { given, again: again || undefined };
}

/** Reads a step's result for the workflow, after recording `keep` as that result. Step 0 gives the flow's input. */
export async function readFlowResult(
  worker: WorkerRuntime,
  token: AttemptToken,
  { step, keep, large, execution, historyLength }: ReadFlowResultInput,
): Promise<ReadFlowResult> {
  const { runId } = token;
  const run = await worker.store.read((db) => readRun(db, runId));
  const result =
    step === 0 ? await readInput(worker, run) : await readStepResult(worker, token, run, step, keep);
  const bytes = Buffer.byteLength(JSON.stringify(result.value));
  if (bytes > FLOW_VALUE_BYTES) {
    const what = step ? `The result of step ${step}` : 'The input';
    throw new PerdureError(
      'flow_failed',
      `${what} takes ${bytes} bytes, and a flow can be given ${FLOW_VALUE_BYTES}. Pass the name of an artifact in its place.`,
    );
  }
  if (bytes > MAX_LOCAL_RESULT_BYTES && !large) return { usage: run.usage };
  if (step === 0 || result.outcome !== 'success') return { usage: run.usage, result };
  // The write is durable, because the flow acts on this position even if the database then crashes.
  const assign = (writer: RunWriter) => assignPosition(writer, step, { execution, historyLength });
  return { usage: run.usage, result, given: await worker.store.writeAs(token, assign) };
}

async function readInput(worker: WorkerRuntime, run: RunRecord) {
  const parsed = await parseContext(worker.agent(run.agent), await readRunRequest(worker, run));
  return { outcome: 'success', value: encodeValue(parsed, 'The input') } as const;
}

/**
 * Reads a step's result, after recording `keep` if that is set. Throws if a fork has given the step an invalid
 * result.
 */
async function readStepResult(
  worker: WorkerRuntime,
  token: AttemptToken,
  { id: runId, agent }: RunRecord,
  step: number,
  keep?: { value: unknown },
) {
  const { store } = worker;
  const read = () => store.read(async (db) => (await readStep(db, store.content, runId, step)).calls[0]);
  let found = await read();
  if (found && keep) {
    const message = resultFor(found.call, 'success', encodeValue(keep.value, `The result of step ${step}`));
    await store.writeAs(token, (writer) => recordResult(writer, { step, index: 0 }, { message }));
    found = await read();
  }
  if (!found?.result) throw new PerdureError('internal', `The store lacks the result of step ${step}.`);
  const { outcome, content: value } = found.result;
  // A result that a fork has edited is validated, because the flow trusts its types. It would take "no" for true
  // where it expects a boolean.
  const tool = found.progress.edited && findStepTool(worker.agent(agent), found.call.name);
  const checked = await (tool?.checkEdit?.(found.call.args as JsonObject) ?? tool?.checkResult)?.(
    structuredClone(value),
  );
  if (checked?.ok !== false) return { outcome, value };
  throw new PerdureError(
    'invalid_input',
    `The result that the fork gives step ${step} is not valid: ${checked.problem}`,
  );
}
