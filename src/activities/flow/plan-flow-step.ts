/** A flow's step is kept as a reply that makes one call, so that it runs, waits, fails and forks as any call does. */
import type { AgentRuntime } from '../../agent/define/agent.js';
import type { Tool, ToolRuntime } from '../../agent/define/tool.js';
import { beforeCalls, beforeRequest } from '../../agent/loop/limits.js';
import type { Paused, PlannedCall } from '../../agent/loop/protocol.js';
import { BUILT_IN, isBuiltIn, isMadeByWorkflow } from '../../agent/types/built-in-steps.js';
import { type Failure, PerdureError, RunFailure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { ToolCallPart } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { encodeValue } from '../../schema/encode-value.js';
import { keys, readWork, writeWork } from '../../store/records/journal.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, digestOf, readRun } from '../../store/records/runs.js';
import type { PlanFlowStepInput, PlanFlowStepResult } from '../../workflows/activity-types.js';
import { readRunRequest } from '../context/step-context.js';
import { callDispatchOf } from '../model/choose-models.js';
import { pauseAtLimits } from '../run/limits.js';
import { takeRecorded } from '../run/recorded-results.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { recordResult } from '../tool/results.js';
import {
  checkNewStep,
  markReplayed,
  markReviewed,
  reservedPosition,
  reserveSourcePosition,
} from './replay-log.js';

/** The rest of the flow must come to rest before the step can be judged. */
const NOT_YET = { unclaimed: true } as const;

/**
 * Gives a step its number, or finds the number that it has. A step is known by its name, its arguments and how
 * many like it came before, since branches that run side by side may reach theirs in another order next time.
 */
export async function planFlowStep(
  worker: WorkerRuntime,
  runId: string,
  input: PlanFlowStepInput,
): Promise<PlanFlowStepResult | Paused | typeof NOT_YET> {
  const found = await worker.store.read((db) => readRun(db, runId));
  const flow = worker.agent(found.agent);
  const request = await readRunRequest(worker, found);
  const name = input.tool;
  const tool = stepNamed(flow, name);
  if (!tool && !isMadeByWorkflow(name)) {
    const [kind, missing = kind] = name.split(':');
    const what = missing === kind ? 'steps' : 'agents';
    throw new PerdureError('flow_failed', `Flow "${flow.name}" has no "${missing}" among its ${what}.`);
  }
  const args = encodeValue(input.args, `The input of step "${name}"`);
  const purpose = digestOf([name, args, input.occurrence]);

  return worker.store.writeRun(runId, async (writer) => {
    const { db } = writer;
    writer.checkAlive();
    const known = (await readWork(db, runId, keys.purpose(purpose))).result;
    if (known !== undefined) {
      await markReplayed(writer, known);
      const { progress, result } = await readWork(db, runId, keys.call({ step: known, index: 0 }));
      if (!progress.refused || result) return plannedAt(writer, known);
      // A retry has taken back a limit's refusal. Until all is at rest, finished steps count as under way.
      if (!input.last) return NOT_YET;
      const refusal = await refusalOf(worker, writer, input);
      if (refusal && 'paused' in refusal) return refusal;
      await noteRefusal(writer, known, refusal);
      return plannedAt(writer, known);
    }

    const judged = await checkNewStep(writer, name, input.last);
    if (!judged) return NOT_YET;
    const refusal = await refusalOf(worker, writer, input);
    if (refusal && 'paused' in refusal) return refusal;
    const { step, call } = await addStep(worker, writer, name, args, judged.twin);
    await writeWork(db, runId, keys.purpose(purpose), { attempts: 1, progress: {}, result: step });
    if (refusal) await noteRefusal(writer, step, refusal);
    const ready = refusal ? undefined : await takeRecorded(writer, request, call, tool);
    if (ready?.recorded) await reserveSourcePosition(writer, step, purpose);
    // A timer that never fired in the source is set, and does not fail for want of a result.
    if (ready && (ready.recorded || name !== BUILT_IN.sleep))
      await recordResult(writer, { step, index: 0 }, ready);
    return plannedAt(writer, step);
  });
}

/** A limit's refusal is the step's failure, so that the flow can catch it and a retry can take it back. */
async function refusalOf(
  worker: WorkerRuntime,
  writer: RunWriter,
  { tool, beside }: PlanFlowStepInput,
): Promise<Paused | Failure | undefined> {
  const check = tool === BUILT_IN.model ? beforeRequest : beforeCalls(isBuiltIn(tool) ? 0 : beside + 1);
  return pauseAtLimits(worker, writer, check).catch((error) =>
    error instanceof RunFailure && error.code === 'limit_exceeded' ? error.failure : Promise.reject(error),
  );
}

function noteRefusal({ db, run }: RunWriter, step: number, failure: Failure | undefined): Promise<void> {
  const work = failure ? { progress: { refused: true as const }, result: { failure } } : { progress: {} };
  return writeWork(db, run.id, keys.call({ step, index: 0 }), { attempts: 0, ...work });
}

/** @param twin A finished step that this one may be a repeat of, which only a person can tell. */
async function addStep(
  worker: WorkerRuntime,
  writer: RunWriter,
  name: string,
  args: Json,
  twin?: ToolCallPart & { step: number },
) {
  const { db, content, run } = writer;
  const flow = worker.agent(run.agent);
  const tool = stepNamed(flow, name);
  const step = ++run.step;
  const call: ToolCallPart = {
    type: 'tool-call',
    id: `call_${deriveId(run, 20, 'call', step, 0)}`,
    name,
    args,
  };
  const head = (await content.append(db, null, [{ role: 'assistant', parts: [call] }])) as string;
  const plan: PlannedCall = { tool: name, ...callDispatchOf(worker, flow, tool) };
  const waits = { ...flow.waits, ...tool?.waits };
  let reason: string | undefined;
  if (twin) {
    await markReviewed(writer, twin.step);
    plan.approval = true;
    if (waits.onExpiry === 'approve') waits.onExpiry = 'deny';
    reason =
      `Before the retry, step ${twin.step} ran "${name}" with ${clip(JSON.stringify(twin.args), 1000)}, and the ` +
      'flow has not come to that again. Approve this call unless it would do the same thing twice.';
  }
  const result = { verdict: { head, usage: {}, calls: [plan] }, waits: { 0: waits }, reason };
  await writeWork(db, run.id, keys.verdict(step), { attempts: 1, progress: {}, result });
  return { step, call };
}

async function plannedAt(writer: RunWriter, step: number): Promise<PlanFlowStepResult> {
  const { db, run } = writer;
  const call = (await readWork(db, run.id, keys.verdict(step))).result?.verdict.calls?.[0] as PlannedCall;
  const { result } = await readWork(db, run.id, keys.call({ step, index: 0 }));
  if (!result) return { step, call, place: await reservedPosition(writer, step) };
  if ('failure' in result) return { step, call, failure: result.failure };
  return { step, call: { tool: call.tool, settled: result.settled } };
}

export function stepNamed({ tools }: AgentRuntime, name: string): ToolRuntime | undefined {
  return tools.find((source): source is Tool => source.kind === 'tool' && source.name === name)?.runtime;
}
