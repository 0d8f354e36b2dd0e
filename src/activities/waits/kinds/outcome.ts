import { z } from 'zod';
import { jsonSchema } from '../../../agent/define/schemas.js';
import type { Json, JsonObject } from '../../../agent/types/json.js';
import { parseOrThrow } from '../../../schema/options.js';
import { calls } from '../../../store/records/calls.js';
import { idempotencyKeyOf } from '../../../store/records/runs.js';
import { replacedArgsOf } from '../../tool/find-call.js';
import type { WaitRules } from './rules.js';
import { isValue, optionalText } from './rules.js';

/** What the wait shows to people. `answerSchema` checks their answers. */
const ANSWER_JSON_SCHEMA: JsonObject = {
  type: 'object',
  properties: {
    action: { enum: ['retry', 'result', 'fail'] },
    result: { description: 'With "result": what the call returned.' },
    message: { type: 'string', description: 'With "fail": what to tell the model.' },
  },
  required: ['action'],
  additionalProperties: false,
};

const AFTER_RESTORE =
  'The store was restored from a backup. This call may have been made since, perhaps under another idempotency key.';

const answerSchema = z.discriminatedUnion('action', [
  z.strictObject({ action: z.literal('retry') }),
  z.strictObject({ action: z.literal('result'), result: jsonSchema }),
  z.strictObject({ action: z.literal('fail'), message: optionalText }),
]);

/** What became of a `once` call that was cut off? A person has it run again, gives its result, or fails it. */
export const outcome: WaitRules = {
  takes: 'a value that says what became of the call, and not an approval',
  isAnswer: isValue,
  // Only a person can find out whether the side effect happened, so no default can stand in for the answer.
  expiry: 'abort only',
  takesStandingApproval: false,
  closesWithCall: false,

  async open(writer, ref, { call }, id) {
    const { db, content, run } = writer;
    const { result, progress } = await calls.get(writer, ref);
    const fromHook = progress.startedWith && (await content.get<{ args: Json }>(db, progress.startedWith));
    const args = fromHook ? fromHook.args : ((await replacedArgsOf(db, run.id, ref)) ?? call.args);
    return {
      wait: {
        id,
        kind: 'outcome',
        step: ref.step,
        callId: call.id,
        tool: call.name,
        args,
        idempotencyKey: idempotencyKeyOf(run, ref),
        schema: ANSWER_JSON_SCHEMA,
        ...(progress.mayBeForgotten && { reason: AFTER_RESTORE }),
      },
      // The attempt that was cut off may have recorded its result since.
      resolution: result && 'settled' in result ? result.settled : undefined,
    };
  },

  async decide({ value, note, by }, { resultOf }) {
    const answer = parseOrThrow(answerSchema, value, 'The value', 'invalid_input');
    const decision = { value, note, by };
    if (answer.action === 'retry') return { decision };
    if (answer.action === 'result') return { decision, result: await resultOf('success', answer.result) };
    const message = answer.message || 'The call was cut off, and a person marked it as failed.';
    return { decision, result: await resultOf('failed', message) };
  },
};
