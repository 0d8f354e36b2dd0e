import { z } from 'zod';
import { jsonSchema } from '../agent/define/schemas.js';
import { hasApproved } from '../agent/types/approvers.js';
import { canonicalJson } from '../agent/types/json.js';
import type { Wait } from '../agent/types/waits.js';
import type { DecisionResult } from '../client/types.js';
import type { Access } from './access.js';
import { forbidden } from './http-error.js';
import type { CallerAnswer } from './types.js';
import { rulesFor } from './wait-kinds.js';

const note = z.string().max(10_000).optional();

/** An answer has no `by` and no `groups`, because those are always the caller's. */
export const answerSchema = z.union(
  [
    z.strictObject({
      approved: z.literal(true),
      args: jsonSchema.optional(),
      always: z.boolean().optional(),
      note,
    }),
    z.strictObject({ approved: z.literal(false), note }),
    z.strictObject({ value: jsonSchema, note }),
    z.strictObject({ abort: z.literal(true), note }),
  ],
  'Must be { approved, args?, always?, note? }, { value, note? } or { abort: true, note? }. The decider on record is the caller',
);

export type { CallerAnswer };

export async function decideWait(
  access: Access,
  waitId: string,
  answer: CallerAnswer,
): Promise<DecisionResult> {
  const { run, wait } = await access.waitToDecide(waitId, answer);
  const grants = 'value' in answer || ('approved' in answer && answer.approved);
  if (rulesFor(wait).grantsBudget && grants && access.caller.tenant !== undefined)
    throw forbidden('Only a caller who has no tenant may grant more budget.');
  const options = { by: access.caller.name, groups: access.caller.groups, note: answer.note };
  if ('value' in answer) return run.answer(waitId, answer.value, options);
  if ('abort' in answer) return run.abort(waitId, options);
  if (!answer.approved) return run.deny(waitId, options);
  return run.approve(waitId, { ...options, args: answer.args, always: answer.always });
}

/**
 * Decides a wait for a protocol whose clients send an answer again for as long as they hold it. Returns undefined if the
 * answer only repeats an approval of the caller's that has been counted, which the worker would refuse.
 */
export async function decideUnlessRepeated(
  access: Access,
  waitId: string,
  answer: CallerAnswer,
): Promise<DecisionResult | undefined> {
  const isRepeated = async () =>
    repeatsApproval((await access.waitToDecide(waitId, answer)).wait, access.caller.name, answer);
  if (await isRepeated()) return undefined;
  const result = await decideWait(access, waitId, answer);
  // The first copy of the answer may have been counted while this one was on its way.
  return result.status === 'invalid' && (await isRepeated()) ? undefined : result;
}

function repeatsApproval({ quorum, args, decision }: Wait, name: string, answer: CallerAnswer): boolean {
  if (decision || !hasApproved(quorum, name)) return false;
  if ('value' in answer) return canonicalJson(answer.value) === canonicalJson(quorum?.answer);
  if (!('approved' in answer) || !answer.approved || answer.always) return false;
  return answer.args === undefined || canonicalJson(answer.args) === canonicalJson(args);
}
