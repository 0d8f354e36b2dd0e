import type { Json } from '../../agent/types/json.js';
import type { Duration } from '../../agent/types/policies.js';
import type { Wait } from '../../agent/types/waits.js';
import type { DecisionResult, Run } from '../../client.js';
import { type DeciderFlags, userName } from '../flags/people.js';
import { invalidInput } from '../input/arguments.js';

/** A person's answer to a wait, from a prompt, a command or an MCP tool. */
export type UserAnswer = { note?: string } & (
  | { approved: true; args?: Json; always?: boolean }
  | { abort: true }
  | { approved: false }
  | { value: Json }
);

/** Sends an answer in the name that the flags give. Check the flags with `whyCannotDecide` first. */
export function sendAnswer(
  run: Run,
  waitId: string,
  answer: UserAnswer,
  { by = userName(), group: groups }: DeciderFlags,
  timeout?: Duration,
): Promise<DecisionResult> {
  const options = { by, groups, timeout, note: answer.note };
  if ('value' in answer) return run.answer(waitId, answer.value, options);
  if ('abort' in answer) return run.abort(waitId, options);
  if (!answer.approved) return run.deny(waitId, options);
  return run.approve(waitId, { ...options, args: answer.args, always: answer.always });
}

/** Whether only a string can answer the wait. Such an answer needs no JSON quotes. */
export function acceptsOnlyText({ schema }: Wait): boolean {
  const choices = schema?.enum;
  return (
    schema?.type === 'string' ||
    (Array.isArray(choices) && choices.every((choice) => typeof choice === 'string'))
  );
}

/** Rejects null. A decision reads null as "no change", so it would approve the arguments that were to be replaced. */
export function checkReplacementArgs(name: string, args: Json): Json {
  if (args === null) throw invalidInput(`${name} must hold the arguments to run with, and not null.`);
  return args;
}
