/**
 * One attempt at a tool call, from the agent's hooks to the tool and back.
 *
 * An attempt ends in one of three ways, which `AttemptEnd` lists. After an error, `afterError` alone decides whether
 * the call may run again. If the worker dies instead, nothing here runs: the next attempt finds the `inDoubt` mark that
 * `CallLog.claim` wrote before a `once` tool started, and reports it without starting the tool.
 */

import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import type { ToolCall, ToolResult } from '../../agent/define/capability.js';
import type { ToolContext } from '../../agent/define/context.js';
import { filePartSchema, jsonSchema } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallOutcome, CallReport } from '../../agent/loop/protocol.js';
import {
  ModelRetry,
  messageOf,
  OutcomeUnknown,
  PerdureError,
  RunFailure,
  ToolFailed,
  toFailure,
} from '../../agent/types/errors.js';
import { type FileLink, type FilePart, resultFor } from '../../agent/types/messages.js';
import { redactJson } from '../../agent/types/redact-json.js';
import { resolveResultFiles } from '../../files/resolve-files.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { StepContext } from '../context/step-context.js';
import { describeUnknownArgument } from '../model/approval-terms.js';
import { checkArgs } from '../model/check-output.js';
import { redactThrown } from '../oauth/redact-thrown.js';
import { unlessAborted } from '../user-code/deadline.js';
import { wrapUserError } from '../user-code/errors.js';
import { hasHooks, oneAtATime, withHooks } from '../user-code/hooks.js';
import { afterError } from './after-error.js';
import { CallControl } from './call-control.js';
import type { CallLog } from './call-log.js';
import type { Announce } from './call-waits.js';
import { failedSubAgentOf } from './delegation.js';

/** How long a tool that was told to stop is waited for, in case it is about to finish. */
const STOP_GRACE_MS = 1000;

const resultSchema = z.strictObject({
  outcome: z.enum(['success', 'correction', 'failed']),
  content: jsonSchema,
  files: z.array(filePartSchema).optional(),
});

/** How an attempt at a call has ended. */
type AttemptEnd =
  /** The call has its result in the store. */
  | { type: 'recorded'; outcome: CallOutcome }
  /** The call has opened a wait or started a sub-agent, or another attempt had already ended it. */
  | { type: 'suspended'; report: CallReport }
  | { type: 'failed'; error: PerdureError };

/** Makes one attempt at a call, and turns the way in which it ends into a report for the workflow, or an error. */
export async function runTool(
  stepContext: StepContext,
  log: CallLog,
  tool: ToolRuntime,
  announce: Announce,
): Promise<CallReport> {
  const attempt = new ToolAttempt(stepContext, log, tool, announce);
  const end = await attempt.run();
  if (end.type === 'recorded') return end.outcome;
  if (end.type === 'suspended') return end.report;

  const { error } = end;
  const { code, retryable } = error;
  const failure = { tool: log.job.call.name, ...toFailure(error) };
  const next = afterError({ code, retryable, cutOff: attempt.wasCutOff, inDoubt: attempt.inDoubt });
  await log.fail(attempt.number, failure, { final: next === 'fail', hadNoEffect: attempt.hadNoEffect });
  switch (next) {
    case 'fail':
      throw new RunFailure(failure, { cause: error.cause });
    case 'ask a person':
      return { outcome: 'pending' };
    case 'run again':
    case 'stop':
      // Temporal retries the activity only if the error is retryable.
      throw error;
  }
}

/** One pass of a call through the agent's tool hooks and its tool. */
class ToolAttempt {
  /** The attempt's number in the call's record. */
  number: number;
  /** True from the start of a `once` tool until its result is in the store. */
  inDoubt = false;
  /** A tool that may be repeated has thrown an ordinary error. */
  hadNoEffect = false;
  /** How many results the tool has given in this attempt. An `around` hook may call it more than once. */
  #resultCount = 0;
  readonly #stepContext: StepContext;
  readonly #log: CallLog;
  readonly #tool: ToolRuntime;
  readonly #control: CallControl;
  readonly #hasHooks: boolean;

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, announce: Announce) {
    this.#stepContext = stepContext;
    this.#log = log;
    this.#tool = tool;
    this.#control = new CallControl(stepContext, log, tool, announce);
    this.#hasHooks = hasHooks(stepContext.agent, 'tool');
    this.number = this.#control.ctx.attempt;
  }

  get wasCutOff(): boolean {
    return this.#stepContext.ctx.signal.aborted || this.#control.outcomeUnknown !== undefined;
  }

  async run(): Promise<AttemptEnd> {
    const control = this.#control;
    try {
      // Recording is part of this promise, so a tool that finishes after the attempt has ended still leaves its result.
      const outcome = await unlessAborted(control.ctx.signal, this.#runHooksAndRecord(), STOP_GRACE_MS);
      return { type: 'recorded', outcome };
    } catch (thrown) {
      await control.flushProgress();
      if (control.report) return { type: 'suspended', report: control.report };
      const error = this.#toPerdureError(thrown);
      this.hadNoEffect =
        control.wasThrownByTool(thrown) &&
        !(thrown instanceof OutcomeUnknown || this.wasCutOff || this.inDoubt);
      const failedSubAgent = await failedSubAgentOf(this.#stepContext, this.#log);
      if (!failedSubAgent) return { type: 'failed', error };
      const { retryable, cause } = error;
      return {
        type: 'failed',
        error: new RunFailure({ ...toFailure(error), failedSubAgent }, { retryable, cause }),
      };
    }
  }

  async #runHooksAndRecord(): Promise<CallOutcome> {
    const control = this.#control;
    const { call, replacedArgs } = this.#log.job;
    const args = structuredClone(replacedArgs === undefined ? call.args : replacedArgs);
    const startTool = oneAtATime((given: ToolCall) => this.#startTool(given));
    const throughHooks = withHooks(this.#stepContext.agent.capabilities, 'tool', control.ctx, startTool);
    const result = await throughHooks({ tool: call.name, args }).catch(asResult);
    control.throwIfEnded({ hasResult: true });

    const what = `The result that a hook gave for "${call.name}"`;
    const { outcome, content, files } = this.#hasHooks
      ? parseOrThrow(resultSchema, encodeValue(result, what), what, 'hook_failed')
      : result;
    await control.flushProgress();
    // With hooks, the tool counts as running until its result is cached. So if it still does, it has thrown.
    const { started } = this.#stepContext.suspension;
    if (this.#hasHooks && started) await this.#log.markRecovered(started);
    const failedSubAgent = await failedSubAgentOf(this.#stepContext, this.#log);
    const message = { ...resultFor(call, outcome, content), files, replacedArgs };
    return this.#log.record({ message: failedSubAgent ? { ...message, failedSubAgent } : message });
  }

  /** The innermost `next` of the hooks. It validates the arguments, checks approval, claims the call, and runs the tool. */
  async #startTool(given: ToolCall): Promise<ToolResult> {
    const [stepContext, log, tool, control] = [this.#stepContext, this.#log, this.#tool, this.#control];
    const { call, replacedArgs, initialEntry } = log.job;
    if (given?.args === undefined) {
      throw new RunFailure({
        code: 'hook_failed',
        message: `A hook gave a call to "${call.name}" that has no args. Return the call, or nothing.`,
      });
    }

    const args = encodeValue(given.args, 'What a hook gave as args');
    control.setArgs(args, undefined);
    // A cached result from an earlier attempt is reused, even if a deploy has since removed the hooks.
    if (initialEntry.progress.cachedResults?.[this.#resultCount])
      return log.cachedResult(this.#resultCount++);

    // The model step has validated the arguments and checked the approval rule already. Since then a deploy may have
    // changed the tool, and an approver or a hook may have changed the arguments.
    const checked = await checkArgs(stepContext, tool.checkArgs, call, args);
    if (!checked.ok) return { outcome: 'correction', content: checked.problem };
    // An edit is accepted unchecked while its tool cannot be reached.
    const unknownKey =
      replacedArgs !== undefined && describeUnknownArgument(tool, replacedArgs, await log.argsBeforeEdit());
    if (unknownKey) return { outcome: 'correction', content: unknownKey };
    control.setArgs(args, checked.value);
    await control.requireApprovalByRule();
    control.throwIfEnded();

    const claimed = await log.claim(tool, { args, parsed: checked.value }, this.#resultCount);
    if (claimed === 'cached') return log.cachedResult(this.#resultCount++);
    if (typeof claimed !== 'number') throw control.suspend(claimed);
    this.number = claimed;
    this.inDoubt = tool.once;
    stepContext.suspension.started = { attempt: claimed, once: tool.once };

    const ctx = { ...control.ctx, ...stepContext.runStorage(`tool/${this.#resultCount}`), attempt: claimed };
    const result = await execute(stepContext, tool, checked.value, ctx, control).then(
      (returned) => redactJson(returned, stepContext.secrets),
      (error) => Promise.reject(redactThrown(error, stepContext.secrets)),
    );
    control.throwIfEnded({ hasResult: true });
    if (!this.#hasHooks) return result;
    // A hook may still throw, so the result is stored before any hook sees it. A retry then does not run the tool.
    await log.cacheResult(this.#resultCount++, result);
    this.inDoubt = false;
    stepContext.suspension.started = undefined;
    return result;
  }

  /** Perdure's own errors keep their codes. Anything that the tool threw becomes a failure that names the tool. */
  #toPerdureError(thrown: unknown): PerdureError {
    const control = this.#control;
    if (thrown instanceof PerdureError && (control.ctx.signal.aborted || !control.wasThrownByTool(thrown)))
      return thrown;
    const { name } = this.#log.job.call;
    return wrapUserError(thrown, {
      code: 'tool_failed',
      tool: name,
      message: `Tool "${name}" failed: ${messageOf(thrown)}`,
    });
  }
}

/** Turns `ModelRetry` and `ToolFailed` into results, whether a tool or a hook threw them. Rethrows any other error. */
function asResult(error: unknown): ToolResult {
  if (error instanceof ModelRetry) return { outcome: 'correction', content: messageOf(error) };
  if (error instanceof ToolFailed) return { outcome: 'failed', content: messageOf(error) };
  throw error;
}

/** Runs the tool, and turns its return value into a result that can be stored. */
async function execute(
  { worker }: StepContext,
  tool: ToolRuntime,
  args: unknown,
  ctx: ToolContext,
  control: CallControl,
): Promise<ToolResult> {
  let value: unknown;
  try {
    value = await tool.execute(args, ctx);
  } catch (error) {
    // What a tool throws after it was told to stop says nothing about its side effect.
    control.throwIfEnded();
    if (error instanceof OutcomeUnknown && tool.once) throw control.markOutcomeUnknown(error);
    return asResult(control.noteThrown(error));
  }

  // The tool has done its work, so nothing that goes wrong from here on is a reason to run it again.
  control.throwIfEnded({ hasResult: true });
  // Node reports a rejection that the tool has left unhandled only when the current callbacks have run.
  await nextTurn();
  try {
    const checked = (await tool.checkResult?.(value)) ?? { ok: true, value };
    if (!checked.ok) throw new Error(`It does not fit the output schema: ${checked.problem}`);
    const foundFiles: (FilePart | FileLink)[] = [];
    const content = encodeValue(checked.value, 'It', { files: foundFiles });
    const files = await resolveResultFiles(foundFiles, worker.downloads, ctx.signal);
    return { outcome: 'success', content, files: files.length ? files : undefined };
  } catch (error) {
    const code =
      error instanceof PerdureError && error.code === 'unserializable' ? error.code : 'tool_failed';
    throw new RunFailure({
      code,
      message: `Tool "${control.toolName}" ran, but its result is unusable. ${messageOf(error)}`,
    });
  }
}
