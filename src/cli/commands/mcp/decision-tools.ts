import { z } from 'zod';
import { labelSchema } from '../../../agent/define/schemas.js';
import type { Json } from '../../../agent/types/json.js';
import { invalid } from '../../input/arguments.js';
import { type Answer, sendAnswer } from '../../waits/answers.js';
import { type Asking, type Offer, offer, type Reply } from './tool.js';
import { bounded } from './views.js';

/** Each is final, and a wait takes only its first. */
const annotations = { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: true };
const fields = {
  waitId: labelSchema(200),
  note: z.string().max(10_000).optional().describe('Why, for the record.'),
};
const CONSENT = 'The decision is final, so make it only when the user has told you to.';

export const DECIDING: readonly Offer[] = [
  offer(
    {
      name: 'approve_wait',
      title: 'Approve a wait',
      description: `Lets a waiting call run with the arguments shown, or grants more budget. ${CONSENT}`,
      annotations,
      input: z.strictObject(fields),
    },
    ({ waitId, note }, asking) => decide(asking, waitId, { approved: true, note }),
  ),
  offer(
    {
      name: 'deny_wait',
      title: 'Deny a wait',
      description: `Refuses a waiting call. The agent is told, with the note. ${CONSENT}`,
      annotations,
      input: z.strictObject(fields),
    },
    ({ waitId, note }, asking) => decide(asking, waitId, { approved: false, note }),
  ),
  offer(
    {
      name: 'answer_wait',
      title: 'Answer a wait',
      description: `Answers a wait of the kind question, result or outcome. ${CONSENT}`,
      annotations,
      input: z.strictObject({
        ...fields,
        value: z.unknown().nonoptional('A value is required').describe("It must fit the wait's schema."),
      }),
    },
    ({ waitId, value, note }, asking) => decide(asking, waitId, { value: value as Json, note }),
  ),
];

async function decide({ client, by }: Asking, waitId: string, answer: Answer): Promise<Reply> {
  const wait = await client.wait(waitId);
  if (!wait) throw invalid(`There is no wait with the id "${waitId}". list_waits has the open ones.`);
  const result = await sendAnswer(client.run(wait.runId), waitId, answer, { by });
  const { status } = result;
  const details = Object.entries(result).map(([name, value]) => [name, bounded(value, 4000)]);
  const hint = status === 'queued' ? 'No worker has judged it yet. It need not be sent again.' : undefined;
  return {
    value: { runId: wait.runId, ...Object.fromEntries(details), hint },
    failed: status !== 'applied' && status !== 'queued',
  };
}
