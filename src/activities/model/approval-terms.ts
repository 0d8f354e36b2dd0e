/** Works out the terms on which a call is approved: who must approve, what they are told, and which keys they may add. */

import type { ToolRuntime } from '../../agent/define/tool.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { describeUnknownKey } from '../../schema/unknown-keys.js';
import type { ApprovalTerms } from '../../store/records/replies.js';
import type { StepContext } from '../context/step-context.js';
import { callUserCode } from '../user-code/errors.js';

const MAX_SUMMARY_BYTES = 2000;

/** Names a key that an approver has put into a call's arguments, and that the tool does not have. */
export function describeUnknownArgument(
  { spec, offered }: ToolRuntime,
  args: Json,
  before?: Json,
): string | undefined {
  // The schema of a tool that the run's caller offers is never evaluated on the worker.
  const problem = offered ? undefined : describeUnknownKey(args, spec.parameters, before);
  return problem && `The arguments are not valid: ${problem}`;
}

/** Works out who must approve a call, and what they are told. What `own` has replaces the tool's option. */
export async function approvalTermsOf(
  { ctx }: StepContext,
  tool: ToolRuntime,
  args: unknown,
  own: ApprovalTerms = {},
): Promise<ApprovalTerms> {
  const { name } = tool.spec;
  const rules = tool.approvers
    ? await callUserCode(`The approvers function of "${name}"`, ctx.signal, () =>
        tool.approvers?.(args, ctx, own.approvers),
      )
    : own.approvers;
  const summary =
    own.summary ??
    (await callUserCode(`The summary of "${name}"`, ctx.signal, () => tool.summarize?.(args, ctx)));
  if (summary !== undefined && typeof summary !== 'string')
    throw new PerdureError(
      'hook_failed',
      `The summary of "${name}" must be a string, but is of type ${typeof summary}.`,
    );
  return {
    ...(rules?.length && { approvers: rules }),
    ...(summary && { summary: clip(summary, MAX_SUMMARY_BYTES) }),
  };
}
