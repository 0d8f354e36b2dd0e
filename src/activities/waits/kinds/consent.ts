import type { WaitRules } from './rules.js';
import { denyCall, isDenial } from './rules.js';

/**
 * Will the user let the agent act for them at another service? An approval only makes the run look for the user's token
 * again, so it grants nothing. The server's OAuth callback sends one when the user has consented.
 */
export const consent: WaitRules = {
  takes: 'an approval once the user has followed its link, or a denial',
  isAnswer: ({ approved, args, value }) => approved != null && args == null && value == null,
  expiry: 'default decision',
  takesStandingApproval: false,
  closesWithCall: true,

  async decide(signal, context) {
    const { approved, note, by } = signal;
    if (!isDenial(signal)) {
      if (context.expired) throw new Error('Only the user can consent.');
      return { decision: { approved: approved ?? undefined, note, by } };
    }
    const { call, wait, isOptional } = context.record;
    if (call.index >= 0) return denyCall(signal, context);
    if (isOptional) return { decision: { approved: false, note, by } };
    const message = `"${wait.user}" has not let the agent use ${wait.service}.`;
    return { decision: { approved: false, note, by }, failure: { code: 'denied', message } };
  },
};
