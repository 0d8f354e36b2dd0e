import type { Json } from '../../../agent/types/json.js';
import { calls } from '../../../store/records/calls.js';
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

  async open(_writer, { step }, { call, reason }, id) {
    const wait = { id, kind: 'approval', step, callId: call.id, tool: call.name, args: call.args } as const;
    return { wait: reason ? { ...wait, reason } : wait };
  },

  async decide(signal, context) {
    if (isDenial(signal)) return denyCall(signal, context);
    const { args, note, by } = signal;
    const always = signal.always || undefined;
    if (args == null) return { decision: { approved: true, always, note, by } };
    await checkNewArgs(args, context);
    return { decision: { approved: true, args, always, note, by } };
  },
};

async function checkNewArgs(
  args: Json,
  { store, record, readCall, withTool }: DecisionContext,
): Promise<void> {
  if (record.wait.fixedArgs)
    throw new Error(
      'The call is under way, so its arguments cannot be replaced. Approve or deny it as it is.',
    );
  const { progress } = await store.read((db) => calls.read(db, record.wait.runId, record.call));
  if (progress.cachedResults)
    throw new Error('The tool has run already, so its arguments cannot be replaced.');
  const call = await readCall();
  const checked = await withTool((stepContext, tool) => checkArgs(stepContext, tool.checkArgs, call, args));
  if (checked && !checked.ok) throw new Error(checked.problem);
}
