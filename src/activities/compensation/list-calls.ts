/**
 * Finds the calls of a run and of its sub-agents whose tools have `compensate`, in the order in which they ended.
 *
 * The run's event log has the calls of its whole tree in one order, so it is read for this. Nothing is noted while a run
 * goes well, and a tool that was given `compensate` after the run had failed is found too. A fork's log has only the calls
 * that the fork made itself, so the calls that it inherited stay with its source.
 */
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { PlannedCall } from '../../agent/loop/protocol.js';
import { isBuiltIn } from '../../agent/types/built-in-steps.js';
import { PerdureError } from '../../agent/types/errors.js';
import { calls } from '../../store/records/calls.js';
import type { CompensatedCall } from '../../store/records/compensations.js';
import { readEvents } from '../../store/records/events.js';
import { readRun } from '../../store/records/runs.js';
import { readStep } from '../../store/records/steps.js';
import { WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { StepContext } from '../context/step-context.js';
import { callDispatchOf } from '../model/choose-models.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { findTool } from '../tool/list-tools.js';
import { withDeadline } from '../user-code/deadline.js';

/** A toolset that has not listed its tools by then, such as an MCP server that is down, must not hold up the others. */
const LISTING_MS = 20_000;

export interface ListedCall extends CompensatedCall {
  /** The offset of the event that has the arguments that the tool was last started with. */
  startedAt?: number;
  /** Where the compensation runs, and with what policy. */
  dispatch: Pick<PlannedCall, 'taskQueue' | 'policy'>;
}

export async function listCompensableCalls(worker: WorkerRuntime, runId: string): Promise<ListedCall[]> {
  const { store } = worker;
  const inLog = await callsInLog(worker, runId);
  const timedOut = () => new PerdureError('toolset_failed', 'The tools were not listed in time.');
  return withDeadline(new AbortController().signal, LISTING_MS, timedOut, async (signal) => {
    const tools = new Map<string, Promise<ToolRuntime | undefined>>();
    const found: Promise<ListedCall | undefined>[] = [];
    for (const seen of inLog) {
      const read = await store.read(async (db) => {
        const { agent, calls: made } = await readStep(db, store.content, seen.runId, seen.step);
        const index = made.findIndex(({ call }) => call.id === seen.callId);
        const entry = await calls.read(db, seen.runId, { step: seen.step, index });
        return { ...entry, index, agent: agent ?? (await readRun(db, seen.runId)).agent };
      });
      const { attempts, progress, index, agent } = read;
      if (!attempts && !progress.mayBeForgotten) continue;
      const call = { ...seen, index, agent };
      const key = JSON.stringify([call.runId, agent, call.tool]);
      const lookingUp = tools.get(key) ?? lookUpTool(worker, call, signal);
      tools.set(key, lookingUp);
      const listing = lookingUp.then((tool) => {
        // If the tool had `compensate` when it ran and cannot be found now, its step tells a person so.
        if (!(tool?.compensate || progress.hasCompensation)) return undefined;
        const { taskQueue, policy } = tool
          ? callDispatchOf(worker, worker.agent(agent), { ...tool, local: false })
          : {};
        return { ...call, dispatch: { taskQueue, policy } };
      });
      listing.catch(() => undefined);
      found.push(listing);
    }
    return (await Promise.all(found)).filter((call) => call !== undefined);
  });
}

type SeenCall = Pick<ListedCall, 'runId' | 'step' | 'callId' | 'tool' | 'startedAt'>;

function callsInLog({ store }: WorkerRuntime, rootId: string): Promise<SeenCall[]> {
  return store.read(async (db) => {
    const seen = new Map<string, SeenCall>();
    for await (const logged of readEvents(db, rootId, 0)) {
      const [runId, event] = logged.type === 'sub-agent' ? [logged.runId, logged.event] : [rootId, logged];
      if ((event.type !== 'tool-started' && event.type !== 'tool-finished') || isBuiltIn(event.tool))
        continue;
      const { step, callId, tool } = event;
      const startedAt = event.type === 'tool-started' ? logged.offset : seen.get(callId)?.startedAt;
      // A call's latest event decides its place.
      seen.delete(callId);
      seen.set(callId, { runId, step, callId, tool, startedAt });
    }
    return [...seen.values()];
  });
}

function lookUpTool(worker: WorkerRuntime, call: CompensatedCall, signal: AbortSignal) {
  return contextOfCall(worker, call, signal)
    .then((stepContext) => findTool(stepContext, call.tool))
    .catch((error) => {
      // A worker that lacks the store leaves the run to another. One that lacks a sub-agent cannot know of a better one.
      if (
        error instanceof PerdureError &&
        error.code !== 'unknown_agent' &&
        WORKER_FAULT_CODES.includes(error.code)
      )
        throw error;
      return undefined;
    });
}

/** Builds the context of the run and the agent that made a call. */
export async function contextOfCall(
  worker: WorkerRuntime,
  { runId, step, agent }: CompensatedCall,
  signal: AbortSignal,
): Promise<StepContext> {
  const run = await worker.store.read((db) => readRun(db, runId));
  return createStepContext(worker, { runId }, run, { step, part: 'compensation', signal, agent });
}
