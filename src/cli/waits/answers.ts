import { userInfo } from 'node:os';
import type { Json } from '../../agent/types/json.js';
import type { Duration } from '../../agent/types/policies.js';
import type { Wait } from '../../agent/types/waits.js';
import type { DecisionResult, Run } from '../../client.js';

/** What a person says to a wait, at a prompt or with a command. */
export type Answer = { note?: string } & (
  | { approved: true; args?: Json; always?: boolean }
  | { abort: true }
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
  if ('abort' in answer) return run.abort(waitId, options);
  if (!answer.approved) return run.deny(waitId, options);
  return run.approve(waitId, { ...options, args: answer.args, always: answer.always });
}

/** Whether nothing but text can answer a wait, so that the answer needs no JSON quotes. */
export function takesText({ schema }: Wait): boolean {
  const choices = schema?.enum;
  return (
    schema?.type === 'string' || (Array.isArray(choices) && choices.every((one) => typeof one === 'string'))
  );
}

function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no account.
    return process.env.USER || undefined;
  }
}
