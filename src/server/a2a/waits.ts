/** How each kind of wait is shown to an A2A caller, and how the caller can answer it. */
import { describeNeeded } from '../../agent/types/approvers.js';
import type { Json } from '../../agent/types/json.js';
import type { Wait } from '../../agent/types/waits.js';
import { rulesFor } from '../wait-kinds.js';
import type { TaskPart } from './wire.js';

/** Returns a text part for a caller who knows nothing of Perdure, and a data part with the wait itself. */
export function waitToParts(wait: Wait): TaskPart[] {
  const needed = wait.quorum && `It needs ${describeNeeded(wait.quorum)}.`;
  const sentences = [
    describeWait(wait),
    wait.summary,
    wait.reason,
    needed,
    acceptsTextReply(wait) ? undefined : howToAnswer(wait),
  ];
  return [{ text: sentences.filter(Boolean).join(' ') }, { data: { wait: wait as unknown as Json } }];
}

function describeWait(wait: Wait): string {
  switch (wait.kind) {
    case 'approval':
      return `The call to ${wait.tool} needs an approval.`;
    case 'outcome':
      return `The call to ${wait.tool} was cut off, and what became of it is not known.`;
    case 'result':
      return `The call to ${wait.tool} needs its result.`;
    case 'question':
      return wait.question;
    case 'budget':
      return wait.tenant === undefined
        ? 'A limit has been reached, and going on needs an approval.'
        : "The task goes on when an operator raises the tenant's budget, or when the next period begins.";
    case 'consent':
      return `${wait.user} must let the agent use ${wait.service}, at ${wait.url}.`;
  }
}

/** Whether a message of plain text can answer the wait. Any wait can be answered with a data part. */
export function acceptsTextReply(wait: Wait): boolean {
  switch (wait.kind) {
    case 'question':
      return wait.schema?.type === 'string';
    case 'approval':
    case 'outcome':
    case 'result':
    case 'budget':
    case 'consent':
      return false;
  }
}

export function howToAnswer(wait: Wait): string {
  if (wait.tenant !== undefined)
    return `To let the task fail, reply with a data part: { "waitId": "${wait.id}", "approved": false }.`;
  const answer = rulesFor(wait).asksFor === 'approval' ? '"approved": true or false' : '"value": …';
  return `Reply with a data part: { "waitId": "${wait.id}", ${answer} }.`;
}
