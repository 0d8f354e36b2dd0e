import type { ApproverRule } from '../../../agent/types/approvers.js';
import { canonicalJson, type Json } from '../../../agent/types/json.js';
import { calls } from '../../../store/records/calls.js';
import type { ApprovalTerms } from '../../../store/records/replies.js';
import { approvalTermsOf, describeUnknownArgument } from '../../model/approval-terms.js';
import { checkArgs } from '../../model/check-output.js';
import type { DecisionContext, WaitRules } from './rules.js';
import { denyCall, isDenial } from './rules.js';

/** May this call run? An approval lets it start, with new arguments if the approver gives any. */
export const approval: WaitRules = {
  takes: 'an approval or a denial, and not a value',
  isAnswer: ({ approved, value }) => approved != null && value == null,
  expiry: 'default decision',
  takesStandingApproval: true,
  closesWithCall: false,

  async open(_writer, { step }, { call, reason, terms: { approvers: rules, summary } = {} }, id) {
    const wait = { id, kind: 'approval', step, callId: call.id, tool: call.name, args: call.args } as const;
    return {
      wait: { ...wait, ...(reason && { reason }), ...(summary && { summary }) },
      quorum: rules && { rules, approvals: [] },
    };
  },

  async decide(signal, context) {
    if (isDenial(signal)) return denyCall(signal, context);
    const { args, note, by } = signal;
    const always = signal.always || undefined;
    // A form may send the arguments back unchanged. That is no edit, and must not void other approvals.
    if (args == null || canonicalJson(args) === canonicalJson(context.record.wait.args))
      return { decision: { approved: true, always, note, by } };
    const rulesAfterEdit = await checkEdit(args, context);
    return { decision: { approved: true, args, always, note, by }, rulesAfterEdit };
  },
};

/** Throws if the arguments cannot replace the call's. Returns the rules for their approvers, if the tool has any. */
async function checkEdit(
  args: Json,
  { store, record, readCall, withTool }: DecisionContext,
): Promise<ApproverRule[] | undefined> {
  if (record.wait.fixedArgs)
    throw new Error(
      'The call is under way, so its arguments cannot be replaced. Approve or deny it as it is.',
    );
  const { progress } = await store.read((db) => calls.read(db, record.wait.runId, record.call));
  if (progress.cachedResults)
    throw new Error('The tool has run already, so its arguments cannot be replaced.');
  const call = await readCall();
  const found = await withTool(async (stepContext, tool): Promise<ApprovalTerms & { problem?: string }> => {
    const problem = describeUnknownArgument(tool, args, record.wait.args);
    if (problem) return { problem };
    const checked = await checkArgs(stepContext, tool.checkArgs, call, args);
    return checked.ok ? approvalTermsOf(stepContext, tool, checked.value) : checked;
  });
  if (found?.problem) throw new Error(found.problem);
  return found?.approvers;
}
