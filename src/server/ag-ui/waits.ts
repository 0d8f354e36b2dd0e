/** Shows a wait as an AG-UI interrupt, and reads the client's answer from a resume entry. */
import type { Interrupt } from '@ag-ui/core';
import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import type { Wait } from '../../agent/types/waits.js';
import { parseOrThrow } from '../../schema/options.js';
import { type ClientAnswer, denial } from '../chat/answers.js';
import { idSchema } from '../chat/content.js';
import type { CallerAnswer } from '../decisions.js';
import { rulesFor } from '../wait-kinds.js';

export const resumeSchema = z.object({
  interruptId: idSchema,
  status: z.enum(['resolved', 'cancelled']),
  payload: jsonSchema.optional(),
});

/** This schema is strict, because a misspelt `editedArgs` would otherwise approve the model's own arguments. */
const approvalSchema = z.strictObject({
  approved: z.boolean(),
  editedArgs: z.record(z.string(), jsonSchema).optional().describe("In place of the model's arguments."),
  always: z.boolean().optional().describe("Also approve the tool's later calls."),
  reason: z.string().max(10_000).optional().describe('The model is told the reason for a denial.'),
});

export function toInterrupt(wait: Wait, toolCallId: string | undefined): Interrupt {
  // A newer worker may have stored a kind that this server does not know.
  const { reason, message } = describeWait(wait) ?? {
    reason: 'input_required',
    message: wait.question ?? wait.reason,
  };
  const asksForApproval = rulesFor(wait).asksFor === 'approval';
  return {
    id: wait.id,
    reason,
    message,
    toolCallId,
    responseSchema: asksForApproval
      ? z.toJSONSchema(acceptedApproval(wait), { unrepresentable: 'any' })
      : wait.schema,
    expiresAt: wait.expiresAt,
    metadata: { wait },
  };
}

/** Leaves out the fields that this wait would refuse, so that a form which is built from the schema does not offer them. */
function acceptedApproval({ kind, quorum, fixedArgs }: Wait): z.ZodType {
  const isOfCall = kind === 'approval';
  const takesEdits = isOfCall && !fixedArgs && quorum?.edits !== false;
  return approvalSchema.omit({
    ...(!takesEdits && { editedArgs: true }),
    ...((!isOfCall || quorum) && { always: true }),
  });
}

function describeWait(wait: Wait): Pick<Interrupt, 'reason' | 'message'> {
  switch (wait.kind) {
    case 'approval':
      return { reason: 'tool_call', message: wait.summary ?? wait.reason ?? `May "${wait.tool}" run?` };
    case 'outcome':
      return {
        reason: 'input_required',
        message: wait.reason ?? `A call to "${wait.tool}" was cut off. What became of it?`,
      };
    case 'result':
      return { reason: 'input_required', message: wait.reason };
    case 'question':
      return { reason: 'input_required', message: wait.question };
    case 'budget':
      return { reason: 'confirmation', message: wait.reason };
    case 'consent':
      return { reason: 'confirmation', message: `Let the agent use ${wait.service}, at ${wait.url}` };
  }
}

export function answerFromResume({
  interruptId: waitId,
  status,
  payload,
}: z.infer<typeof resumeSchema>): ClientAnswer {
  function answerTo(wait: Wait): CallerAnswer | undefined {
    const { asksFor, canBeDenied } = rulesFor(wait);
    if (status === 'cancelled') return canBeDenied ? denial() : { abort: true };
    if (payload === undefined) return undefined;
    if (asksFor === 'value') return { value: payload };
    const given = parseOrThrow(approvalSchema, payload, `The payload for "${waitId}"`, 'invalid_input');
    const { approved, editedArgs: args, always, reason: note } = given;
    return approved ? { approved, args, always, note } : denial(note);
  }
  return { waitId, answerTo };
}
