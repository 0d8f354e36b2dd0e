import { ModelRetry, messageOf } from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import { resultFor, type ToolCallPart } from '../agent/messages.js';
import type { OutputTool } from '../agent/output.js';
import type { Check, Checked } from '../agent/schema.js';
import { encodeValue } from '../agent/values.js';
import type { CallResult } from '../store/results.js';
import { callUser, type Scope } from './scope.js';

/** Checks a call's arguments. `problem` is written for the model. */
export async function checkArgs(
  { ctx }: Scope,
  check: Check,
  call: ToolCallPart,
  args = call.args,
): Promise<Checked> {
  if (call.malformedArgs !== undefined) {
    return { ok: false, problem: 'The arguments are not complete, valid JSON. Make the call again.' };
  }
  const checked = await callUser(`The input schema of "${call.name}"`, ctx.signal, () =>
    check(structuredClone(args)),
  );
  return checked.ok ? checked : { ok: false, problem: `The arguments are not valid: ${checked.problem}` };
}

/** Passes a candidate for the run's output through the agent's validators. */
export function validateOutput(
  { agent, ctx }: Scope,
  candidate: unknown,
): Promise<{ output: Json } | { problem: string }> {
  return callUser('An output validator', ctx.signal, async () => {
    let output = candidate;
    try {
      for (const validate of agent.validators) {
        const replacement = await validate(output, ctx);
        if (replacement !== undefined) output = replacement;
      }
    } catch (error) {
      if (error instanceof ModelRetry) return { problem: messageOf(error) };
      throw error;
    }
    return { output: encodeValue(output, 'The output') };
  });
}

export async function settleOutputCall(
  scope: Scope,
  tool: OutputTool,
  call: ToolCallPart,
): Promise<CallResult> {
  const checked = await checkArgs(scope, tool.check, call);
  const judged = checked.ok ? await validateOutput(scope, checked.value) : checked;
  if ('problem' in judged) return { message: resultFor(call, 'correction', judged.problem) };
  return { message: resultFor(call, 'success', 'The result was accepted.'), output: judged.output };
}
