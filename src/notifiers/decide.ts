/** Decides a wait for a person who has clicked a button or sent a form, and words what became of that. */
import { describeNeeded } from '../agent/types/approvers.js';
import { canonicalJson } from '../agent/types/json.js';
import type { Wait } from '../agent/types/waits.js';
import type { DecisionResult } from '../client/types.js';
import type { Access } from '../server/access.js';
import { decideWait } from '../server/decisions.js';
import type { CallerAnswer } from '../server/types.js';
import { revisionOf } from './choices.js';
import { describeEnd } from './notice.js';

export interface Reply {
  isAccepted: boolean;
  message: string;
}

export const refusal = (message: string): Reply => ({ isAccepted: false, message });

/** `revision` is that of the wait as the person saw it. */
export async function decide(
  access: Access,
  wait: Wait,
  answer: CallerAnswer,
  revision: string,
): Promise<Reply> {
  // A different answer voids those before it, so a request that comes late or twice must not give one.
  const differs = 'value' in answer && canonicalJson([answer.value]) !== canonicalJson([wait.quorum?.answer]);
  if (differs && revision !== revisionOf(wait))
    return refusal('Somebody has given another answer in the meantime. Read it, and then answer again.');
  return replyTo(await decideWait(access, wait.id, answer));
}

function replyTo(result: DecisionResult): Reply {
  switch (result.status) {
    case 'applied': {
      const { decision, needed } = result;
      const message = needed
        ? `Your approval is counted. The wait needs ${describeNeeded({ approvals: [decision], needed })}.`
        : `Your decision is recorded. ${describeEnd(result)}`;
      return { isAccepted: true, message };
    }
    case 'queued':
      return {
        isAccepted: true,
        message: 'Your decision is queued. A worker has yet to check and apply it.',
      };
    case 'already-decided':
      return refusal(`This wait has been decided already. ${describeEnd(result)}`);
    case 'invalid':
      return refusal(result.reason);
    case 'expired':
      return refusal('This wait has expired.');
    case 'closed':
    case 'unknown-wait':
      return refusal('This wait has closed with no decision.');
  }
}
