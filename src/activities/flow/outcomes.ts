/** How a flow's workflow is given its input, and its steps' results and failures. */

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
import { stepNamed } from './plan-flow-step.js';
import { assignPosition } from './replay-log.js';

/** What a local activity may return. All of those in one workflow task share a request of 4 MiB. */
const MARKER_BYTES = 4096;

/** History keeps only the first failure of a workflow task, which may have had another cause. */
const MOST_DELIVERIES = 8;

/**
 * A failure is delivered again when its workflow task was lost: to a crash, or because the flow left it unhandled.
 *
 * @param wasUnhandled Whether Temporal's history blames a rejection.
 */
export async function recordFailure(
  { store }: WorkerRuntime,
  token: AttemptToken,
  { step: failed, failure, execution, ordinal }: FlowFailureInput,
  wasUnhandled: () => Promise<boolean>,
): Promise<FlowFailureResult> {
  const { given, attempts } = await store.writeAs(token, async (writer) => {
    const step = failure.code === 'cancelled' ? undefined : failed;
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
    return { given: await assignPosition(writer, step, execution), attempts };
  });
  const again = attempts > MOST_DELIVERIES || (attempts > 1 && (await wasUnhandled()));
  return { given, again: again || undefined };
}

/** Reads a step's result for the workflow, after recording `keep` as that result. Step 0 gives the flow's input. */
export async function takeResult(
  worker: WorkerRuntime,
  token: AttemptToken,
  { step, keep, large, execution }: ReadFlowResultInput,
): Promise<ReadFlowResult> {
  const { runId } = token;
  const run = await worker.store.read((db) => readRun(db, runId));
  const result = step === 0 ? await inputOf(worker, run) : await resultOf(worker, token, run, step, keep);
  const bytes = Buffer.byteLength(JSON.stringify(result.value));
  if (bytes > FLOW_VALUE_BYTES) {
    const what = step ? `The result of step ${step}` : 'The input';
    throw new PerdureError(
      'flow_failed',
      `${what} takes ${bytes} bytes, and a flow can be given ${FLOW_VALUE_BYTES}. Pass the name of an artifact in its place.`,
    );
  }
  if (bytes > MARKER_BYTES && !large) return { usage: run.usage };
  if (step === 0 || result.outcome !== 'success') return { usage: run.usage, result };
  // Whatever the flow does about the result is planned by a write that does wait for the disk.
  const place = (writer: RunWriter) => assignPosition(writer, step, execution);
  return { usage: run.usage, result, given: await worker.store.writeAs(token, place, { durable: false }) };
}

async function inputOf(worker: WorkerRuntime, run: RunRecord) {
  const parsed = await parseContext(worker.agent(run.agent), await readRunRequest(worker, run));
  return { outcome: 'success', value: encodeValue(parsed, 'The input') } as const;
}

async function resultOf(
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
  // The workflow trusts its types, and would act on "no" where it expects false.
  const tool = found.progress.edited && stepNamed(worker.agent(agent), found.call.name);
  const checked = await (tool?.checkEdit?.(found.call.args as JsonObject) ?? tool?.checkResult)?.(
    structuredClone(value),
  );
  if (checked?.ok !== false) return { outcome, value };
  throw new PerdureError(
    'invalid_input',
    `The result that the fork gives step ${step} is not valid: ${checked.problem}`,
  );
}
