import { z } from 'zod';
import { labelSchema } from '../../../agent/define/schemas.js';
import type { Json } from '../../../agent/types/json.js';
import type { DecisionResult } from '../../../client.js';
import { invalidInput } from '../../input/arguments.js';
import { sendAnswer, type UserAnswer } from '../../waits/answers.js';
import { defineMcpTool, type McpCallContext, type McpTool, type McpToolResult } from './tool.js';
import { truncate } from './views.js';

/**
 * A decision is final, so the tools are destructive. A wait takes only its first decision, so they are idempotent.
 */
const annotations = { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: true };
const fields = {
  waitId: labelSchema(200),
  note: z.string().max(10_000).optional().describe('Why, for the record.'),
};
const CONSENT = 'The decision is final, so make it only when the user has told you to.';

export const DECISION_TOOLS: readonly McpTool[] = [
  defineMcpTool(
    {
      name: 'approve_wait',
      title: 'Approve a wait',
      description: `Lets a waiting call run with the arguments shown, or grants more budget. ${CONSENT}`,
      annotations,
      input: z.strictObject(fields),
    },
    ({ waitId, note }, call) => decide(call, waitId, { approved: true, note }),
  ),
  defineMcpTool(
    {
      name: 'deny_wait',
      title: 'Deny a wait',
      description: `Refuses a waiting call. The agent is told, with the note. ${CONSENT}`,
      annotations,
      input: z.strictObject(fields),
    },
    ({ waitId, note }, call) => decide(call, waitId, { approved: false, note }),
  ),
  defineMcpTool(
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
    ({ waitId, value, note }, call) => decide(call, waitId, { value: value as Json, note }),
  ),
];

async function decide(
  { client, by, decider }: McpCallContext,
  waitId: string,
  answer: UserAnswer,
): Promise<McpToolResult> {
  const wait = await client.wait(waitId);
  if (!wait) throw invalidInput(`There is no wait with the id "${waitId}". list_waits has the open ones.`);
  // A client chooses the name that it reports, and could count as several approvers by changing that name.
  if (wait.quorum && decider.by === undefined)
    throw invalidInput(
      'This wait has a rule for its approvers. It can be decided here only if the server is started with --by, and with --group for any groups.',
    );
  const result = await sendAnswer(client.run(wait.runId), waitId, answer, { ...decider, by });
  const { status } = result;
  const details = Object.entries(result).map(([name, value]) => [name, truncate(value, 4000)]);
  return {
    value: { runId: wait.runId, ...Object.fromEntries(details), hint: hintFor(result) },
    failed: status !== 'applied' && status !== 'queued',
  };
}

function hintFor(result: DecisionResult): string | undefined {
  if (result.status === 'queued') return 'No worker has judged it yet. It need not be sent again.';
  if (result.status === 'applied' && result.decision.partial)
    return 'It has been counted, but other people must approve too before the run goes on. Do not send it again.';
  return undefined;
}
