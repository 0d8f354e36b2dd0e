import type { CallRef, CallReport, PlannedCall } from '../../agent/loop/protocol.js';
import { PerdureError, RunFailure } from '../../agent/types/errors.js';
import { resultFor, type ToolCallPart } from '../../agent/types/messages.js';
import { DEFAULT_POLICIES } from '../../agent/types/policies.js';
import type { AttemptToken, Claim } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import { type RunRecord, readRun } from '../../store/records/runs.js';
import { findWait, type StoredWait } from '../../store/records/waits.js';
import type { Db } from '../../store/tables.js';
import type { DispatchOptions, Redirected } from '../../workflows/activity-types.js';
import { undoTool } from '../compensation/undo-tool.js';
import { createStepContext } from '../context/create-step-context.js';
import type { StepContext } from '../context/step-context.js';
import { countAttempts } from '../count-attempts.js';
import { checkOutputCall } from '../model/check-output.js';
import { isHoldingResult } from '../retry-write.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import type { ActivityAttempt } from '../temporal/activity-attempt.js';
import { describeMillis, withDeadline } from '../user-code/deadline.js';
import { CallLog, recordedReport } from './call-log.js';
import type { Announce } from './call-waits.js';
import { findCall, replacedArgsOf, waitIdOf } from './find-call.js';
import { findTool } from './list-tools.js';
import { runTool } from './tool-attempt.js';

/**
 * The tool activity: one attempt at one call. It loads the call, and returns at once if the journal already says what
 * to report. Otherwise it runs the tool within the call's timeout. A result is always recorded before it is reported.
 */
export async function toolCall(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: CallRef & DispatchOptions,
  activitySignal: AbortSignal,
  announce: Announce,
  activityAttempt?: ActivityAttempt,
): Promise<CallReport | Redirected> {
  const { runId } = token;
  const { store } = worker;
  const ref = { step: input.step, index: input.index, restarts: input.restarts };
  const { run, entry, call, plan, replacedArgs, plannedApproval, compensates } = await store.read(
    async (db) => {
      const [run, { call, plan, compensates }, entry, replacedArgs] = await Promise.all([
        readRun(db, runId),
        findCall(db, store.content, runId, ref),
        calls.read(db, runId, ref),
        replacedArgsOf(db, runId, ref),
      ]);
      const plannedApproval = plan.approval && (await readApproval(db, run, ref, call));
      return { run, call, plan, replacedArgs, entry, plannedApproval, compensates };
    },
  );
  const known = recordedReport(entry, ref);
  const withParentEpoch = (report: CallReport) =>
    'child' in report && report.child
      ? { ...report, child: { ...report.child, retry: run.attributes.epoch } }
      : report;
  if (known) return withParentEpoch(known);

  const failure = (what: string) => ({
    code: 'tool_failed' as const,
    tool: call.name,
    message: `Tool "${call.name}" ${what}`,
  });
  const throttleQueue = worker.throttleQueues.ofTool(call.name);
  if (throttleQueue && throttleQueue !== input.lane && !plan.output) return { toLane: throttleQueue };
  const { timeout, attempts } = { ...DEFAULT_POLICIES[plan.local ? 'local' : 'tool'], ...plan.policy };
  const { step, index, restarts = 0 } = ref;
  const starts = entry.attempts - (entry.progress.attemptsBeforeRetry ?? 0);
  let ownToken: AttemptToken | undefined;
  const timedOut = () =>
    isHoldingResult(worker, ownToken)
      ? undefined
      : new RunFailure(failure(`did not finish within ${describeMillis(timeout)}.`), { retryable: true });

  const attempt = async (signal: AbortSignal, excused: number) => {
    // A cached result or a sub-agent's output can still be collected when no attempts are left.
    const hasNothingToCollect = !entry.progress.cachedResults && !entry.progress.child;
    if (input.lastLook && starts >= attempts * (restarts + 1) + excused && hasNothingToCollect)
      throw new RunFailure(failure('lost its worker during its last attempt.'));
    const claim: Claim = { work: index, signal, number: entry.attempts };
    ownToken = { runId, step, claim };
    const stepContext = await createStepContext(worker, ownToken, run, {
      step,
      part: index,
      restarts,
      signal,
    });
    const log = new CallLog(stepContext, claim, {
      ref,
      call,
      replacedArgs,
      plannedApproval,
      compensates,
      maxAttempts: attempts,
      excused,
      initialEntry: entry,
    });
    return runJob(stepContext, log, plan, announce).then(withParentEpoch, (error): CallReport => {
      const { waitId } = stepContext.suspension;
      if (waitId) return { outcome: 'pending', waitId };
      throw error;
    });
  };
  if (activityAttempt) activityAttempt.label.tool = call.name;
  const counted = { run, step, work: index, restarts, attempts, wasStarted: starts > 0 && restarts === 0 };
  return countAttempts(worker, activityAttempt, counted, (excused) =>
    worker.telemetry.within(run, () =>
      withDeadline(activitySignal, timeout, timedOut, (signal) => attempt(signal, excused)),
    ),
  );
}

/** Finds what the call is a call to, and runs that. */
async function runJob(
  stepContext: StepContext,
  log: CallLog,
  plan: PlannedCall,
  announce: Announce,
): Promise<CallReport> {
  const { worker, run, agent } = stepContext;
  const { call, initialEntry, compensates } = log.job;
  if (compensates) {
    // Tool hooks are written for the model's calls. One that supplied a result here would pass off a call as undone.
    const withoutHooks = { ...stepContext, agent: { ...agent, capabilities: [] } };
    const undo = undoTool(stepContext, compensates);
    return worker.telemetry.call(run, log, () => runTool(withoutHooks, log, undo, announce));
  }
  const outputTool = plan.output && agent.output.tools.find(({ spec }) => spec.name === call.name);
  if (outputTool) return log.record(await checkOutputCall(stepContext, outputTool, call));

  // A deploy since the model's reply may have removed the tool.
  const tool = plan.output ? undefined : await findTool(stepContext, call.name, plan.offered);
  if (tool) return worker.telemetry.call(run, log, () => runTool(stepContext, log, tool, announce));
  return log.record({
    message: resultFor(call, 'failed', describeMissingTool(stepContext, initialEntry.attempts)),
  });
}

/** Tells the model that a call's tool was not found. Any warning so far comes from an optional toolset that is down. */
function describeMissingTool({ warnings }: StepContext, attempts: number): string {
  const effectNote = attempts
    ? 'The call was started, and may have taken effect, but cannot be finished.'
    : 'The call did not run.';
  return `${effectNote} ${warnings.length ? warnings.join(' ') : 'This tool no longer exists.'}`;
}

/** The workflow schedules a call that needs approval only after the approval. This checks that the store agrees. */
async function readApproval(
  db: Db,
  run: RunRecord,
  { step, index }: CallRef,
  call: ToolCallPart,
): Promise<StoredWait> {
  const approval = await findWait(db, waitIdOf(run, { step, index, kind: 'approval' }, call));
  if (approval?.wait.decision?.approved) return approval;
  throw new PerdureError(
    'internal',
    `The store has no approval for the call to "${call.name}", so it was not run.`,
  );
}
