import { toJsonSchemaCheck } from '../../../schema/schema.js';
import { describeUnknownKey } from '../../../schema/unknown-keys.js';
import type { WaitRules } from './rules.js';
import { denyCall, isDenial, isValue } from './rules.js';

/** A question from a tool or a flow. The answer is stored with the wait, where the call that asked will read it. */
export const question: WaitRules = {
  takes: 'a value, and not an approval',
  isAnswer: (signal) => isValue(signal) || isDenial(signal),
  expiry: 'default decision',
  takesStandingApproval: false,
  closesWithCall: true,

  async decide(signal, context) {
    const { value = null, note, by } = signal;
    const { wait, suspends } = context.record;
    // A call that is still running, with an inline wait, deals with a denial itself.
    if (isDenial(signal))
      return suspends ? denyCall(signal, context) : { decision: { approved: false, note, by } };
    const unknownKey = describeUnknownKey(value, wait.schema ?? {});
    if (unknownKey) throw new Error(`The value is not valid: ${unknownKey}`);
    const checked = await toJsonSchemaCheck(wait.schema ?? {})(value);
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    return { decision: { value, note, by } };
  },
};
