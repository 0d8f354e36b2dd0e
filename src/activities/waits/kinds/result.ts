import { encodeValue } from '../../../schema/encode-value.js';
import { toJsonSchemaCheck } from '../../../schema/schema.js';
import type { WaitRules } from './rules.js';
import { denyCall, isDenial, isValue } from './rules.js';

/** What is this call's result? The work is done outside the worker, and the answer becomes the result. */
export const result: WaitRules = {
  takes: 'a value, and not an approval',
  isAnswer: (signal) => isValue(signal) || isDenial(signal),
  expiry: 'default decision',
  takesStandingApproval: false,
  closesWithCall: true,

  async decide(signal, context) {
    if (isDenial(signal)) return denyCall(signal, context);
    const { value = null, note, by } = signal;
    // The tool's own schema can check and transform more than the JSON Schema that the wait has stored.
    const byTool = await context.withTool(async (_, tool) => tool.checkResult?.(structuredClone(value)));
    const checked = byTool ?? (await toJsonSchemaCheck(context.record.wait.schema ?? {})(value));
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    const content = encodeValue(checked.value, 'The value');
    return { decision: { value, note, by }, result: await context.resultOf('success', content) };
  },
};
