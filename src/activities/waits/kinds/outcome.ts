import { z } from 'zod';
import { jsonSchema } from '../../../agent/define/schemas.js';
import type { CallRef } from '../../../agent/loop/protocol.js';
import { canonicalJson, type Json, type JsonObject } from '../../../agent/types/json.js';
import type { OutcomeWait } from '../../../agent/types/waits.js';
import { parseOrThrow } from '../../../schema/options.js';
import { calls } from '../../../store/records/calls.js';
import type { CompensationTarget } from '../../../store/records/compensations.js';
import { readEventPage } from '../../../store/records/events.js';
import type { RunWriter } from '../../../store/records/run-writer.js';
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

/** The answer about a call whose run is being compensated. */
const SETTLE_JSON_SCHEMA: JsonObject = {
  ...ANSWER_JSON_SCHEMA,
  properties: { ...(ANSWER_JSON_SCHEMA.properties as JsonObject), action: { enum: ['result', 'fail'] } },
};

const AFTER_RESTORE =
  'The store was restored from a backup. This call may have been made since, perhaps under another idempotency key.';

/** How far back the log is searched for the error of a compensation. */
const RECENT_EVENTS = 20;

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

  async open(writer, ref, { call, compensates }, id) {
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
        ...(compensates && (await fieldsInCompensation(writer, ref, compensates))),
        ...(progress.mayBeForgotten && { reason: AFTER_RESTORE }),
      },
      // The attempt that was cut off may have recorded its result since.
      resolution: result && 'settled' in result ? result.settled : undefined,
    };
  },

  async decide({ value, note, by }, { record, resultOf }) {
    const answer = parseOrThrow(answerSchema, value, 'The value', 'invalid_input');
    const decision = { value, note, by };
    if (answer.action === 'retry' && canonicalJson(record.wait.schema) === canonicalJson(SETTLE_JSON_SCHEMA))
      throw new Error('The run is being undone, so the call cannot run again. Give its result, or fail it.');
    if (answer.action === 'retry') return { decision };
    if (answer.action === 'result') return { decision, result: await resultOf('success', answer.result) };
    const message = answer.message || 'The call was cut off, and a person marked it as failed.';
    return { decision, result: await resultOf('failed', message) };
  },
};

/** In a compensation, the wait is about the call that is to be undone, or about the attempt to undo it. */
async function fieldsInCompensation(
  { db, run }: RunWriter,
  { step }: CallRef,
  { purpose, tool, idempotencyKey }: CompensationTarget,
): Promise<Partial<OutcomeWait>> {
  if (purpose === 'settle') {
    const reason =
      'The run is being undone. If this call took effect, give its result, and it is undone too. If it did not, fail it.';
    return { tool, idempotencyKey, schema: SETTLE_JSON_SCHEMA, reason };
  }
  const { events } = await readEventPage(db, run.id, Math.max(0, run.lastEvent - RECENT_EVENTS));
  const last = events.findLast((event) => event.type === 'tool-started' || event.type === 'tool-errored');
  const error = last?.type === 'tool-errored' && last.step === step ? ` ${last.reason}` : '';
  const advice =
    'Retry it, give a result if the call is undone, or fail it to go on without undoing the call.';
  return { idempotencyKey, reason: `The compensation of "${tool}" did not finish.${error}\n${advice}` };
}
