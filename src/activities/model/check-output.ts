/**
 * Checks what a model has produced: a call's arguments, whether the call needs approval, and the run's output. A
 * `problem` is text for the model, which gets it as a correction.
 */

import type { OutputTool } from '../../agent/define/output.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import { ModelRetry, messageOf } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { resultFor, type ToolCallPart } from '../../agent/types/messages.js';
import type { Check, Checked } from '../../agent/types/schema-types.js';
import { encodeValue } from '../../schema/encode-value.js';
import { repairJson } from '../../schema/repair-json.js';
import type { StepContext } from '../context/step-context.js';
import type { CallResult } from '../tool/results.js';
import { callUserCode } from '../user-code/errors.js';
import { withHooks } from '../user-code/hooks.js';
import { outputInArgs, type ProposedOutput } from './output-form.js';

const MALFORMED =
  'The arguments are not complete, valid JSON, or hold a whole number above 2^53. Make the call again.';

/** Validates a call's arguments against the tool's input schema. */
export async function checkArgs(
  { ctx }: StepContext,
  check: Check,
  call: ToolCallPart,
  args: Json,
): Promise<Checked> {
  if (call.malformedArgs !== undefined) return { ok: false, problem: MALFORMED };
  const checked = await callUserCode(`The input schema of "${call.name}"`, ctx.signal, () =>
    check(structuredClone(args)),
  );
  return checked.ok ? checked : { ok: false, problem: `The arguments are not valid: ${checked.problem}` };
}

/** The call needs approval unless the rule returns exactly `false`, so a rule that forgets to return is safe. */
export async function needsApproval(
  { ctx }: StepContext,
  tool: ToolRuntime,
  args: unknown,
): Promise<boolean> {
  return (
    (await callUserCode(`The approval rule of "${tool.spec.name}"`, ctx.signal, () =>
      tool.needsApproval(args, ctx),
    )) !== false
  );
}

/** Passes a proposed output through the output hooks, its schema, its output function and the agent's validators. */
export async function checkOutput(
  { agent, ctx }: StepContext,
  proposed: ProposedOutput,
): Promise<{ output: Json } | { problem: string }> {
  const invalid = (problem: string) => ({ problem: `The result is not valid: ${problem}` });
  if ('problem' in proposed) return invalid(proposed.problem);
  const { member } = proposed;
  let value: Json;
  try {
    value = await repairJson(encodeValue(proposed.value, 'It'), member.schema, member.check);
  } catch (error) {
    return invalid(messageOf(error));
  }

  async function validateOutput(given: Json): Promise<Json> {
    const checked = await member.check(given);
    if (!checked.ok) throw new ModelRetry(invalid(checked.problem).problem);
    let output = member.execute ? await member.execute(checked.value, ctx) : checked.value;
    for (const validate of agent.validators) {
      const replacement = await validate(output, ctx);
      if (replacement !== undefined) output = replacement;
    }
    return encodeValue(output, 'The output');
  }

  return callUserCode('An output function or validator', ctx.signal, async () => {
    try {
      return {
        output: encodeValue(
          await withHooks(agent.capabilities, 'output', ctx, validateOutput)(value),
          'The output',
        ),
      };
    } catch (error) {
      if (error instanceof ModelRetry) return { problem: messageOf(error) };
      throw error;
    }
  });
}

/** Checks a call to an output tool, and returns the call's result: the accepted output, or a correction. */
export async function checkOutputCall(
  stepContext: StepContext,
  tool: OutputTool,
  call: ToolCallPart,
): Promise<CallResult> {
  const checked =
    call.malformedArgs === undefined
      ? await checkOutput(stepContext, outputInArgs(tool, call.args))
      : { problem: MALFORMED };
  if ('problem' in checked) return { message: resultFor(call, 'correction', checked.problem) };
  return { message: resultFor(call, 'success', 'The result was accepted.'), output: checked.output };
}
