/**
 * How the CLI shows and answers each kind of wait. No other file of the CLI looks at `wait.kind`, so a new kind needs
 * one entry in `HANDLING_BY_KIND`, and the compiler asks for it.
 */

import { isUndoCall } from '../../agent/types/compensation.js';
import { isObject, type JsonObject } from '../../agent/types/json.js';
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
  | 'skip'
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
  /** What happens at the wait's expiry, if that is not a default decision. It follows the time in a sentence. */
  onExpiry?: string;

  /** The commands that answer the wait, apart from `abort`. Each is a name and the words that follow the ids. */
  commands: [name: string, ...extra: string[]][];
  /** A command that ends the wait without a decision: its name, its arguments and its flags. */
  remedy?: [name: string, args: string[], flags: string[]];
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
    accepts: isPlainApprovalOrDenial,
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

/** Returns the handling of the wait's kind, without whatever this wait would refuse. */
export function handlingOf(wait: Wait): WaitKindHandling {
  const handling = HANDLING_BY_KIND[wait.kind] ?? UNKNOWN_KIND;
  switch (wait.kind) {
    case 'approval':
      return { ...handling, ...approvalRestrictions(wait) };
    case 'outcome':
      return { ...handling, ...outcomeInCompensation(wait) };
    case 'budget':
      return wait.tenant === undefined ? handling : { ...handling, ...tenantBudget(wait.tenant, wait) };
    default:
      return handling;
  }
}

function approvalRestrictions({ quorum, fixedArgs }: Wait): Partial<WaitKindHandling> {
  const refused: PromptAction[] = [];
  if (quorum) refused.push('always');
  if (fixedArgs || quorum?.edits === false) refused.push('edit');
  return {
    choices: HANDLING_BY_KIND.approval.choices.filter(({ value }) => !refused.includes(value)),
    ...(quorum && {
      accepts: (answer) => !('value' in answer || (answer.approved && answer.always)),
      acceptedAnswers: () => 'It has a rule for its approvers, and takes approve without --always, or deny.',
    }),
  };
}

/** While a run is being undone, no model reads the answer, and one of the run's own calls cannot be run again. */
function outcomeInCompensation(wait: Wait): Partial<WaitKindHandling> {
  if (isUndoCall(wait.tool))
    return {
      choices: [
        { value: 'retry', label: 'Try to undo it again' },
        { value: 'result', label: 'It has been undone: give a result' },
        { value: 'skip', label: 'Go on without undoing it' },
      ],
    };
  if (takesRetry(wait)) return {};
  return {
    commands: HANDLING_BY_KIND.outcome.commands.filter((command) => !command.includes('--retry')),
    accepts: (answer) => 'value' in answer && !(isObject(answer.value) && answer.value.action === 'retry'),
    acceptedAnswers: () => 'The run is being undone, so it takes answer, with --result or --fail.',
    choices: [
      { value: 'result', label: 'It took effect: give its result, and undo it' },
      { value: 'skip', label: 'It did not take effect' },
    ],
  };
}

function takesRetry({ schema }: Wait): boolean {
  const action = isObject(schema?.properties) ? schema.properties.action : undefined;
  return !isObject(action) || !Array.isArray(action.enum) || action.enum.includes('retry');
}

/** No decision raises a tenant's budget. `budget set` replaces the whole budget, so the remedy names each of its parts. */
function tenantBudget(tenant: string, { args }: Wait): Partial<WaitKindHandling> {
  const { costUsd, totalTokens, per } = isObject(args) ? args : ({} as JsonObject);
  const caps = [
    ...(costUsd === undefined ? [] : ['--cost', 'USD']),
    ...(totalTokens === undefined ? [] : ['--tokens', 'N']),
  ];
  return {
    need: `has reached the budget of tenant ${safeLine(tenant)}`,
    answerHint: () => undefined,
    onExpiry: 'and the run then goes on with the budget of the next period',
    remedy: ['budget set', [tenant], [...caps, '--per', String(per), '--on-exceeded', 'wait']],
    commands: [['deny']],
    accepts: isPlainApprovalOrDenial,
    acceptedAnswers: () => 'No decision raises a tenant\'s budget. Use "perdure budget set", or deny.',
    promptHeading: () => 'The run goes on once the budget has been raised.',
    choices: [{ value: 'decline', label: 'Let it fail' }],
  };
}

function isPlainApprovalOrDenial(answer: Exclude<UserAnswer, { abort: true }>): boolean {
  return !('value' in answer) && (!answer.approved || (answer.args === undefined && !answer.always));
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
