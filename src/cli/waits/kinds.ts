/**
 * How the CLI shows and answers each kind of wait. No other file of the CLI looks at `wait.kind`, so a new kind needs
 * one entry in `HANDLING_BY_KIND`, and the compiler asks for it.
 */

import type { JsonObject } from '../../agent/types/json.js';
import type { Wait, WaitKind } from '../../agent/types/waits.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { acceptsOnlyText, type UserAnswer } from './answers.js';

/** What a person can choose at a prompt. `prompts.ts` turns each action into an answer. */
export type PromptAction =
  | 'later'
  | 'approve'
  | 'always'
  | 'abort'
  | 'edit'
  | 'deny'
  | 'retry'
  | 'result'
  | 'fail'
  | 'value'
  | 'decline';

export interface PromptChoice {
  value: PromptAction;
  label: string;
}

interface WaitKindHandling {
  /** Follows the name of the tool or agent in the title of an open wait. */
  need: string;
  /** Precedes that name where the wait is the subject of a sentence about its decision. */
  subjectPrefix: string;
  /** Whether the wait's `args` are the arguments of a call, which a person must see before deciding. */
  showsArgs: boolean;
  /** Precedes the wait's `reason`. */
  reasonPrefix: string;
  /** Says what an answer must look like, for an open wait that has a schema. */
  answerHint(wait: Wait, schema: JsonObject): string | undefined;

  /** The commands that answer the wait, apart from `abort`. Each is a name and the words that follow the ids. */
  commands: [name: string, ...extra: string[]][];
  /** Whether `perdure answer` takes `--retry`, `--result` and `--fail`. */
  takesOutcomeFlags: boolean;
  /** Whether the wait takes this form of answer. The worker checks the answer's content. */
  accepts(answer: Exclude<UserAnswer, { abort: true }>): boolean;
  /** Says which answers the wait takes, for the error about one that it does not take. */
  acceptedAnswers(wait: Wait): string;

  promptHeading(wait: Wait): string;
  /** The prompt's choices, apart from "Leave for later" and "Abort", which every wait has. */
  choices: PromptChoice[];
  /** The JSON prompt for the `value` choice. Without it, the prompt asks for an answer that fits the wait's schema. */
  valuePrompt?(wait: Wait): { message: string; initialValue: string };
}

const HANDLING_BY_KIND: Record<WaitKind, WaitKindHandling> = {
  approval: {
    need: 'needs approval',
    subjectPrefix: '',
    showsArgs: true,
    reasonPrefix: 'Reason: ',
    answerHint: schemaHint,
    commands: [['approve'], ['deny']],
    takesOutcomeFlags: false,
    accepts: (answer) => !('value' in answer),
    acceptedAnswers: () => 'It takes approve or deny.',
    promptHeading: callHeading,
    choices: [
      { value: 'approve', label: 'Approve' },
      { value: 'edit', label: 'Edit the arguments, then approve' },
      { value: 'deny', label: 'Deny, with a note' },
      { value: 'always', label: 'Approve this tool for the rest of the run' },
    ],
  },
  outcome: {
    need: 'was cut off, and may or may not have taken effect',
    subjectPrefix: '',
    showsArgs: true,
    reasonPrefix: 'Reason: ',
    // The flags and the choices build the answer, so a person does not need its schema.
    answerHint: () => undefined,
    commands: [
      ['answer', '--retry'],
      ['answer', '--result', 'JSON'],
      ['answer', '--fail'],
    ],
    takesOutcomeFlags: true,
    accepts: (answer) => 'value' in answer,
    acceptedAnswers: () => 'It takes answer, with --retry, --result or --fail.',
    promptHeading: callHeading,
    choices: [
      { value: 'retry', label: 'Run it again' },
      { value: 'result', label: 'It took effect: give its result' },
      { value: 'fail', label: 'Tell the model that it failed' },
    ],
  },
  result: {
    need: 'is waiting for its result',
    subjectPrefix: '',
    showsArgs: true,
    reasonPrefix: 'Reason: ',
    answerHint: schemaHint,
    commands: [['answer', 'JSON'], ['deny']],
    takesOutcomeFlags: false,
    accepts: isValueOrDenial,
    acceptedAnswers: describeValueOrDenial,
    promptHeading: callHeading,
    choices: [
      { value: 'value', label: 'Give its result' },
      { value: 'deny', label: 'Deny, with a note' },
    ],
  },
  question: {
    need: 'has a question',
    subjectPrefix: 'The question of ',
    showsArgs: true,
    reasonPrefix: 'Reason: ',
    answerHint: schemaHint,
    commands: [['answer', 'JSON'], ['deny']],
    takesOutcomeFlags: false,
    accepts: isValueOrDenial,
    acceptedAnswers: describeValueOrDenial,
    promptHeading: () => 'What should happen to this question?',
    choices: [
      { value: 'value', label: 'Answer' },
      { value: 'decline', label: 'Decline' },
    ],
  },
  budget: {
    need: 'has reached a limit',
    subjectPrefix: 'More budget for ',
    showsArgs: false,
    reasonPrefix: '',
    answerHint: ({ args }) =>
      `Approving grants as much again. An answer sets limits in place of ${safeJson(args)}.`,
    commands: [['approve'], ['answer', 'JSON'], ['deny']],
    takesOutcomeFlags: false,
    accepts: (answer) =>
      'value' in answer || !answer.approved || (answer.args === undefined && !answer.always),
    acceptedAnswers: () => 'It takes approve with neither --args nor --always, new limits as JSON, or deny.',
    promptHeading: () => 'May it have more?',
    choices: [
      { value: 'approve', label: 'Grant as much again' },
      { value: 'value', label: 'Set new limits' },
      { value: 'decline', label: 'Let it fail' },
    ],
    valuePrompt: ({ args }) => ({ message: 'The new limits, as JSON', initialValue: safeJson(args) }),
  },
  consent: {
    need: "needs a user's consent",
    subjectPrefix: 'The consent for ',
    showsArgs: false,
    reasonPrefix: '',
    answerHint: () => undefined,
    commands: [['deny']],
    takesOutcomeFlags: false,
    accepts: (answer) =>
      !('value' in answer) && (!answer.approved || (answer.args === undefined && !answer.always)),
    acceptedAnswers: () => 'It closes by itself once the user has followed its link. It also takes deny.',
    promptHeading: () => 'The run goes on once the link has been followed.',
    choices: [{ value: 'decline', label: 'Decline' }],
  },
};

/** A worker of a later release may open a kind of wait that this CLI does not know. The wait is still listed. */
const UNKNOWN_KIND: WaitKindHandling = {
  ...HANDLING_BY_KIND.result,
  need: 'waits',
  commands: [],
  choices: [],
};

export function handlingOf({ kind }: Wait): WaitKindHandling {
  return HANDLING_BY_KIND[kind] ?? UNKNOWN_KIND;
}

function schemaHint(_wait: Wait, { $schema: _, ...schema }: JsonObject): string | undefined {
  const isAnyText = schema.type === 'string' && Object.keys(schema).length === 1;
  return isAnyText ? undefined : `The answer must fit: ${safeJson(schema)}`;
}

function isValueOrDenial(answer: Exclude<UserAnswer, { abort: true }>): boolean {
  return 'value' in answer || !answer.approved;
}

function describeValueOrDenial(wait: Wait): string {
  return `It takes ${acceptsOnlyText(wait) ? 'text' : 'a JSON value'}, given with answer, or deny.`;
}

function callHeading({ tool }: Wait): string {
  return `What should happen to this call of ${safeLine(tool ?? 'the tool')}?`;
}
