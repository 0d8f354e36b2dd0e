import { userInfo } from 'node:os';
import type { Json } from '../agent/json.js';
import type { Duration } from '../agent/policy.js';
import type { DecisionResult, Run } from '../client.js';

/** What a person says to a wait, at a prompt or with a command. */
export type Answer = { note?: string } & (
  | { approved: true; args?: Json }
  | { approved: false }
  | { value: Json }
);

export function sendAnswer(
  run: Run,
  waitId: string,
  answer: Answer,
  { by = userName(), timeout }: { by?: string; timeout?: Duration } = {},
): Promise<DecisionResult> {
  const options = { by, timeout, note: answer.note };
  if ('value' in answer) return run.answer(waitId, answer.value, options);
  return answer.approved ? run.approve(waitId, { ...options, args: answer.args }) : run.deny(waitId, options);
}

function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no account.
    return process.env.USER || undefined;
  }
}
