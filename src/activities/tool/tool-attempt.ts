import { z } from 'zod';
import type { ToolCall, ToolResult } from '../../agent/define/capability.js';
import type { ToolContext } from '../../agent/define/context.js';
import { filePartSchema, jsonSchema } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallReport } from '../../agent/loop/protocol.js';
import {
  ModelRetry,
  messageOf,
  OutcomeUnknown,
  PerdureError,
  RunFailure,
  ToolFailed,
  toFailure,
} from '../../agent/types/errors.js';
import { canonicalJson } from '../../agent/types/json.js';
import { type FileLink, type FilePart, resultFor } from '../../agent/types/messages.js';
import { resolveResultFiles } from '../../files/resolve-files.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { StepContext } from '../context/step-context.js';
import { checkArgs, needsApproval } from '../model/check-output.js';
import { unlessAborted } from '../user-code/deadline.js';
import { wrapUserError } from '../user-code/errors.js';
import { hasHooks, oneAtATime, withHooks } from '../user-code/hooks.js';
import { CallControl } from './call-control.js';
import type { CallLog } from './call-log.js';
import type { Announce } from './call-waits.js';

/** How long a tool that was told to stop is waited for, in case it is about to finish. */
const STOP_GRACE_MS = 1000;

const resultShape = z.strictObject({
  outcome: z.enum(['success', 'correction', 'failed']),
  content: jsonSchema,
  files: z.array(filePartSchema).optional(),
});

/** Takes a call through the agent's hooks and its tool, to a recorded result or a reason that it has none. */
export async function runTool(
  stepContext: StepContext,
  log: CallLog,
  tool: ToolRuntime,
  announce: Announce,
): Promise<CallReport> {
  const { signal } = stepContext.ctx;
  const { call, replacedArgs, approvedArgs, found } = log.job;
  const control = new CallControl(stepContext, log, tool, announce);
  const hooked = hasHooks(stepContext.agent, 'tool');
  let attempt = control.ctx.attempt;
  let ordinal = 0;
  /** Whether a `once` tool has been started, and what came of that is not on record. */
  let inDoubt = false;

  async function start(given: ToolCall): Promise<ToolResult> {
    // What the tool gave in an earlier attempt stands, even if a deploy has since removed the hooks.
    if (found.progress.cachedResults?.[ordinal]) return log.cachedResult(ordinal++);
    if (given?.args === undefined) {
      throw new RunFailure({
        code: 'hook_failed',
        message: `A hook gave a call to "${call.name}" that has no args. Return the call, or nothing.`,
      });
    }
    // A deploy, an approver or a hook may have come between the model's step and this.
    const args = encodeValue(given.args, 'What a hook gave as args');
    const checked = await checkArgs(stepContext, tool.checkArgs, call, args);
    if (!checked.ok) return { outcome: 'correction', content: checked.problem };
    control.useArgs(args, checked.value);
    const approved = approvedArgs !== undefined && canonicalJson(args) === canonicalJson(approvedArgs);
    if (!approved && (await needsApproval(stepContext, tool, checked.value)))
      await control.requireApprovalOfArgs();
    control.checkGoing();

    const claimed = await log.claim(tool.once, args, ordinal);
    if (claimed === 'kept') return log.cachedResult(ordinal++);
    if (typeof claimed !== 'number') throw control.halt(claimed);
    [attempt, inDoubt] = [claimed, tool.once];
    const ctx = { ...control.ctx, ...stepContext.runStorage(`tool/${ordinal}`), attempt };
    const result = await execute(stepContext, tool, checked.value, ctx, control);
    control.checkGoing({ hasResult: true });
    if (!hooked) return result;
    // A hook may yet throw, so what the tool gave is kept before any sees it.
    await log.cacheResult(ordinal++, result);
    inDoubt = false;
    return result;
  }

  async function finish(): Promise<CallReport> {
    const input = {
      tool: call.name,
      args: structuredClone(replacedArgs === undefined ? call.args : replacedArgs),
    };
    const given = await withHooks(
      stepContext.agent.capabilities,
      'tool',
      control.ctx,
      oneAtATime(start),
    )(input).catch(asResult);
    control.checkGoing({ hasResult: true });
    const what = `The result that a hook gave for "${call.name}"`;
    const { outcome, content, files } = hooked
      ? parseOrThrow(resultShape, encodeValue(given, what), what, 'hook_failed')
      : given;
    await control.flush();
    return log.record({ message: { ...resultFor(call, outcome, content), files, replacedArgs } });
  }

  try {
    // Recording is part of this promise, so a tool that finishes after it was given up still leaves its result.
    return await unlessAborted(signal, finish(), STOP_GRACE_MS);
  } catch (thrown) {
    await control.flush();
    if (control.report) return control.report;
    const fromPerdure = thrown instanceof PerdureError && (signal.aborted || !control.threw(thrown));
    const error = fromPerdure
      ? thrown
      : wrapUserError(thrown, {
          code: 'tool_failed',
          tool: call.name,
          message: `Tool "${call.name}" failed: ${messageOf(thrown)}`,
        });
    const failure = { tool: call.name, ...toFailure(error) };
    const cutOff = signal.aborted || control.unsure !== undefined || failure.code === 'store_unavailable';
    const final = !cutOff && (inDoubt || !error.retryable);
    await log.fail(attempt, failure, final);
    if (final) throw new RunFailure(failure, { cause: error.cause });
    if (inDoubt && failure.code !== 'cancelled' && failure.code !== 'limit_exceeded')
      return { outcome: 'pending' };
    throw error;
  }
}

/** `ModelRetry` and `ToolFailed` are results, whether a tool or a hook throws them. */
function asResult(error: unknown): ToolResult {
  if (error instanceof ModelRetry) return { outcome: 'correction', content: messageOf(error) };
  if (error instanceof ToolFailed) return { outcome: 'failed', content: messageOf(error) };
  throw error;
}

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
    control.checkGoing();
    if (error instanceof OutcomeUnknown && tool.once) throw control.doubt(error);
    return asResult(control.noteThrown(error));
  }

  // The tool has done its work, so nothing that goes wrong from here on is a reason to run it again.
  control.checkGoing({ hasResult: true });
  try {
    const checked = (await tool.checkResult?.(value)) ?? { ok: true, value };
    if (!checked.ok) throw new Error(`It does not fit the output schema: ${checked.problem}`);
    const found: (FilePart | FileLink)[] = [];
    const content = encodeValue(checked.value, 'It', { files: found });
    const files = await resolveResultFiles(found, worker.downloads, ctx.signal);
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
