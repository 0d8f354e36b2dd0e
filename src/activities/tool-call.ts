import {
  ModelRetry,
  messageOf,
  OutcomeUnknown,
  PerdureError,
  Stop,
  ToolFailed,
  toFailure,
} from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import type { CallRef, CallReport, Settled } from '../agent/loop/protocol.js';
import {
  type FileLink,
  type FilePart,
  resultFor,
  type ToolCallPart,
  type ToolMessage,
} from '../agent/messages.js';
import { DEFAULT_POLICIES } from '../agent/policy.js';
import type { ToolRuntime } from '../agent/tool.js';
import { encodeValue } from '../agent/values.js';
import { takeInResultFiles } from '../files/intake.js';
import { type CallResult, recordResult } from '../store/results.js';
import { type RunRecord, readRun } from '../store/runs.js';
import type { Db } from '../store/tables.js';
import { findWait } from '../store/waits.js';
import { type CallRecord, keys, readWork, type Work, writeWork } from '../store/work.js';
import type { LastLook } from '../workflows/activity-types.js';
import { findCall, idempotencyKeyOf, waitIdOf } from './calls.js';
import { describeMillis, unlessAborted, withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { checkArgs, settleOutputCall } from './output-check.js';
import { persist } from './persist.js';
import { blame, enterScope, type Scope } from './scope.js';
import { findTool } from './toolbox.js';

/** How long a tool that was told to stop is waited for, in case it is about to finish. */
const STOP_GRACE_MS = 1000;
const UNKNOWN: CallReport = { outcome: 'unknown' };

interface Job {
  ref: CallRef;
  call: ToolCallPart;
  /** The approver's arguments, if they replace the model's. */
  replacedArgs?: Json;
  maxAttempts: number;
}

/** One attempt at one call. Whatever it learns is recorded before it is reported. */
export async function toolCall(
  host: Host,
  runId: string,
  input: CallRef & LastLook,
  parent: AbortSignal,
): Promise<CallReport> {
  const { store } = host;
  const ref = { step: input.step, index: input.index, restarts: input.restarts };
  const { run, work, call, plan, replacedArgs } = await store.read(async (db) => {
    const run = await readRun(db, runId);
    const { call, plan } = await findCall(db, store.content, runId, ref);
    const replacedArgs = plan.approval ? await approvedArgs(db, run, ref, call) : undefined;
    return { run, call, plan, replacedArgs, work: await readWork(db, runId, keys.call(ref)) };
  });
  const known = reportOf(work, ref);
  if (known) return known;

  const failure = (what: string) => ({
    code: 'tool_failed' as const,
    tool: call.name,
    message: `Tool "${call.name}" ${what}`,
  });
  if (input.lastLook) throw new Stop(failure('lost its worker during its last attempt.'));
  const { timeout, attempts } = { ...DEFAULT_POLICIES[plan.local ? 'local' : 'tool'], ...plan.policy };
  const timedOut = () =>
    new Stop(failure(`did not finish within ${describeMillis(timeout)}.`), { retryable: true });

  return withDeadline(parent, timeout, timedOut, async (signal) => {
    const scope = await enterScope(host, run, ref.step, signal);
    const job = { ref, call, replacedArgs, maxAttempts: attempts };
    const outputTool = plan.output && scope.agent.output.tools.find(({ spec }) => spec.name === call.name);
    if (outputTool) return record(scope, job, await settleOutputCall(scope, outputTool, call));

    // A deploy since the model's reply may have removed the tool, or changed what it takes.
    const tool = plan.output ? undefined : await findTool(scope, call.name);
    if (!tool)
      return record(scope, job, {
        message: resultFor(call, 'failed', missing(scope)),
      });
    const checked = await checkArgs(scope, tool.checkArgs, call, replacedArgs);
    if (!checked.ok) return record(scope, job, { message: resultFor(call, 'correction', checked.problem) });
    return start(scope, job, tool, checked.value);
  });
}

/** A warning at this point comes from an optional toolset that is down. */
function missing({ warnings }: Scope): string {
  return `The call did not run. ${warnings.length ? warnings.join(' ') : 'This tool no longer exists.'}`;
}

/** The workflow schedules a gated call only once it is approved. This holds it to that. */
async function approvedArgs(
  db: Db,
  run: RunRecord,
  { step, index }: CallRef,
  call: ToolCallPart,
): Promise<Json | undefined> {
  const decision = (await findWait(db, waitIdOf(run, { step, index, kind: 'approval' }, call)))?.wait
    .decision;
  if (decision?.approved) return decision.args;
  throw new PerdureError(
    'internal',
    `The store has no approval for the call to "${call.name}", so it was not run.`,
  );
}

/** What there is to report without starting the tool, if anything. */
function reportOf(work: Work<CallRecord, { once: true }>, { restarts = 0 }: CallRef): CallReport | undefined {
  if (work.result) return settledOrThrow(work.result);
  return work.progress.once && work.attempts > restarts ? UNKNOWN : undefined;
}

function settledOrThrow(record: CallRecord): Settled {
  if ('failure' in record) throw new Stop(record.failure);
  return record.settled;
}

async function record({ host, run }: Scope, { ref }: Job, result: CallResult): Promise<Settled> {
  return settledOrThrow(
    await persist(() => host.store.writeRun(run.id, (writer) => recordResult(writer, ref, result))),
  );
}

async function start(scope: Scope, job: Job, tool: ToolRuntime, args: unknown): Promise<CallReport> {
  const { signal } = scope.ctx;
  signal.throwIfAborted();
  const attempt = await claim(scope, job, tool.once);
  if (typeof attempt !== 'number') return attempt;
  // Recording is part of this promise, so a tool that finishes after it was given up still leaves its result.
  const finishing = execute(scope, job, tool, args, attempt).then((message) =>
    record(scope, job, { message }),
  );
  try {
    return await unlessAborted(signal, finishing, STOP_GRACE_MS);
  } catch (error) {
    const failure = toFailure(error);
    const unsure = error instanceof Stop && error.cause instanceof OutcomeUnknown;
    const cutOff = signal.aborted || unsure || failure.code === 'store_unavailable';
    const final = !cutOff && (tool.once || !(error instanceof PerdureError && error.retryable));
    await scope.host.store.writeRun(scope.run.id, async (writer) => {
      const { step } = job.ref;
      const work = await readWork(writer.db, writer.run.id, keys.call(job.ref));
      if (work.result) return;
      if (final)
        await writeWork(writer.db, writer.run.id, keys.call(job.ref), { ...work, result: { failure } });
      await writer.emit({
        type: 'tool-errored',
        step,
        attempt,
        callId: job.call.id,
        tool: job.call.name,
        reason: failure.message,
      });
    });
    if (final) throw new Stop(failure, { cause: error instanceof Error ? error.cause : undefined });
    if (tool.once && failure.code !== 'cancelled' && failure.code !== 'limit_exceeded') return UNKNOWN;
    throw error;
  }
}

/** Takes the next attempt number. For a `once` tool, this mark is on disk before the tool starts. */
function claim(
  { host, run }: Scope,
  { ref, call, replacedArgs, maxAttempts }: Job,
  once: boolean,
): Promise<number | CallReport> {
  return host.store.writeRun(
    run.id,
    async (writer) => {
      const work = await readWork(writer.db, run.id, keys.call(ref));
      const progress = once || work.progress.once ? { once: true as const } : {};
      const known = reportOf({ ...work, progress }, ref);
      if (known) return known;
      writer.checkAlive();
      // Temporal's count starts again when a run has waited for a fit worker. This one does not.
      if (!progress.once && work.attempts >= maxAttempts) {
        throw new Stop({
          code: 'tool_failed',
          tool: call.name,
          message: `Tool "${call.name}" has used its ${maxAttempts} attempts.`,
        });
      }
      const attempt = work.attempts + 1;
      await writeWork(writer.db, run.id, keys.call(ref), { attempts: attempt, progress });
      const args = replacedArgs === undefined ? call.args : replacedArgs;
      await writer.emit({
        type: 'tool-started',
        step: ref.step,
        attempt,
        callId: call.id,
        tool: call.name,
        args,
      });
      return attempt;
    },
    { durable: once },
  );
}

async function execute(
  { host, run, ctx }: Scope,
  { ref, call, replacedArgs }: Job,
  tool: ToolRuntime,
  args: unknown,
  attempt: number,
): Promise<ToolMessage> {
  const named = (what: string) => ({ tool: call.name, message: `Tool "${call.name}" ${what}` });
  let value: unknown;
  try {
    value = await tool.execute(args, {
      ...ctx,
      callId: call.id,
      idempotencyKey: idempotencyKeyOf(run, ref),
      attempt,
    });
  } catch (error) {
    // What a tool throws after it was told to stop says nothing about its side effect.
    ctx.signal.throwIfAborted();
    const outcome =
      error instanceof ModelRetry ? 'correction' : error instanceof ToolFailed ? 'failed' : undefined;
    if (outcome) return { ...resultFor(call, outcome, messageOf(error)), replacedArgs };
    throw blame(error, { code: 'tool_failed', ...named(`failed: ${messageOf(error)}`) });
  }

  // The tool has done its work, so nothing that goes wrong from here on is a reason to run it again.
  try {
    const checked = (await tool.checkResult?.(value)) ?? { ok: true, value };
    if (!checked.ok) throw new Error(`It does not fit the output schema: ${checked.problem}`);
    const found: (FilePart | FileLink)[] = [];
    const content = encodeValue(checked.value, 'It', { files: found });
    const files = await takeInResultFiles(found, host.downloads, ctx.signal);
    return { ...resultFor(call, 'success', content), files: files.length ? files : undefined, replacedArgs };
  } catch (error) {
    const code =
      error instanceof PerdureError && error.code === 'unserializable' ? error.code : 'tool_failed';
    throw new Stop({ code, ...named(`ran, but its result is unusable. ${messageOf(error)}`) });
  }
}
