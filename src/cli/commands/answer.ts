import { type Command, Option } from 'commander';
import type { Json } from '../../agent/types/json.js';
import { withDirectClient } from '../connection.js';
import { addConnectionFlags } from '../flags/common.js';
import { invalidInput, readJson, readTextArgument } from '../input/arguments.js';
import { acceptsOnlyText } from '../waits/answers.js';
import { addDecisionCommand, type DecisionFlags, decideWait, findNamedWait } from '../waits/decide.js';
import { handlingOf } from '../waits/kinds.js';

interface AnswerFlags extends DecisionFlags {
  retry?: boolean;
  result?: string;
  fail?: string | true;
}

export function register(program: Command): void {
  const command = addDecisionCommand(program, {
    name: 'answer',
    description: 'answer a wait with text, JSON or @file',
    usage: '[run] <wait> [value]',
  })
    .optionsGroup('For a call that was cut off, in place of the value:')
    .addOption(new Option('--retry', 'run it again').conflicts(['result', 'fail']))
    .addOption(new Option('--result <json>', 'it took effect, with this result').conflicts('fail'))
    .option('--fail [message]', 'tell the model that it failed')
    .action(answer);
  addConnectionFlags(command);
}

async function answer(words: string[], flags: AnswerFlags): Promise<void> {
  const outcome = await readOutcomeFlags(flags);
  await (outcome ? answerWithOutcome(words, outcome, flags) : answerWithValue(words, flags));
}

async function readOutcomeFlags({ retry, result, fail }: AnswerFlags): Promise<Json | undefined> {
  if (retry) return { action: 'retry' };
  if (result !== undefined) return { action: 'result', result: await readJson('--result', result) };
  if (fail === undefined) return undefined;
  return fail === true ? { action: 'fail' } : { action: 'fail', message: fail };
}

async function answerWithOutcome(ids: string[], outcome: Json, flags: AnswerFlags): Promise<void> {
  const wait = await findNamedWait(ids, flags);
  const { takesOutcomeFlags, acceptedAnswers } = handlingOf(wait);
  // Another kind of wait would take `{ "action": "fail" }` as the value that it is waiting for.
  if (!takesOutcomeFlags)
    throw invalidInput(
      `--retry, --result and --fail are for a call that was cut off, and wait ${wait.id} is not. ${acceptedAnswers(wait)}`,
    );
  await decideWait(wait, { value: outcome }, flags);
}

/** The last word is the value. If that word is the id of a wait, the user has left the value out. */
async function answerWithValue(words: string[], flags: AnswerFlags): Promise<void> {
  const last = words.at(-1) ?? '';
  const lacksValue =
    words.length === 1 || (await withDirectClient(flags, (client) => client.wait(last))) !== undefined;
  const wait = await findNamedWait(lacksValue ? words : words.slice(0, -1), flags);
  if (lacksValue)
    throw invalidInput(`No answer to wait ${wait.id} is given. ${handlingOf(wait).acceptedAnswers(wait)}`);
  const value = await (acceptsOnlyText(wait)
    ? readTextArgument('The answer', last)
    : readJson('The value', last));
  await decideWait(wait, { value }, flags);
}
