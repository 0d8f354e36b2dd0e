import { isCancel, select, settings, text } from '@clack/prompts';
import { messageOf } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Wait } from '../../agent/types/waits.js';
import { parseJson } from '../../files/parse-json.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { checkReplacement } from '../input/arguments.js';
import { type Answer, takesText } from './answers.js';

type Choice =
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

/** First, and so the default: an Enter that was meant for something else must decide nothing. */
const LATER = { value: 'later', label: 'Leave for later' } as const;
const ABORT = { value: 'abort', label: 'Abort: end the run or, in a conversation, the turn' } as const;
const CHOICES: Record<Wait['kind'], { value: Choice; label: string }[]> = {
  approval: [
    LATER,
    { value: 'approve', label: 'Approve' },
    { value: 'edit', label: 'Edit the arguments, then approve' },
    { value: 'deny', label: 'Deny, with a note' },
    { value: 'always', label: 'Approve this tool for the rest of the run' },
  ],
  outcome: [
    LATER,
    { value: 'retry', label: 'Run it again' },
    { value: 'result', label: 'It took effect: give its result' },
    { value: 'fail', label: 'Tell the model that it failed' },
  ],
  result: [
    LATER,
    { value: 'value', label: 'Give its result' },
    { value: 'deny', label: 'Deny, with a note' },
  ],
  question: [LATER, { value: 'value', label: 'Answer' }, { value: 'decline', label: 'Decline' }],
  budget: [
    LATER,
    { value: 'approve', label: 'Grant as much again' },
    { value: 'value', label: 'Set new limits' },
    { value: 'decline', label: 'Let it fail' },
  ],
};

/** Asks what to do about a wait. Returns nothing when it is left for later, or when `signal` aborts. */
export async function askAbout(wait: Wait, signal: AbortSignal): Promise<Answer | undefined> {
  // A prompt that is aborted by a signal stays on the screen as if it were live. Escape folds it away.
  const dismiss = () => process.stdin.emit('keypress', undefined, { name: 'escape', sequence: '\x1b' });
  signal.addEventListener('abort', dismiss);
  // These letters would move through the choices, so that a sentence typed ahead could approve a call.
  for (const letter of 'hjkl') settings.aliases.delete(letter);
  try {
    while (!signal.aborted) {
      const options = [...(CHOICES[wait.kind] ?? [LATER]), ABORT];
      const choice = await select({ message: headingOf(wait), options, output: process.stderr });
      if (isCancel(choice) || choice === 'later' || signal.aborted) return undefined;
      const answer = await complete(choice, wait);
      if (answer) return answer;
    }
    return undefined;
  } finally {
    signal.removeEventListener('abort', dismiss);
  }
}

function headingOf({ kind, tool }: Wait): string {
  if (kind === 'budget') return 'May it have more?';
  if (kind === 'question') return 'What should happen to this question?';
  return `What should happen to this call of ${safeLine(tool ?? 'the tool')}?`;
}

/** Returns nothing when the person backs out with Escape. */
async function complete(choice: Exclude<Choice, 'later'>, wait: Wait): Promise<Answer | undefined> {
  switch (choice) {
    case 'approve':
      return { approved: true };
    case 'always':
      return { approved: true, always: true };
    case 'abort': {
      const note = await text({ message: 'Why, for the record (optional)', output: process.stderr });
      return isCancel(note) ? undefined : { abort: true, note: note || undefined };
    }
    case 'retry':
      return { value: { action: 'retry' } };
    case 'edit': {
      const read = (json: string) => checkReplacement('This', parseJson('This', json));
      const args = await askJson('Arguments to approve, as JSON', read, safeJson(wait.args));
      return args === undefined ? undefined : { approved: true, args };
    }
    case 'result': {
      const result = await askJson('What the call returned, as JSON', (json) => parseJson('This', json));
      return result === undefined ? undefined : { value: { action: 'result', result } };
    }
    case 'value': {
      const value = await askValue(wait);
      return value === undefined ? undefined : { value };
    }
    case 'decline':
      return { approved: false };
    case 'deny':
    case 'fail': {
      const note = await text({ message: 'A note for the model (optional)', output: process.stderr });
      if (isCancel(note)) return undefined;
      if (choice === 'deny') return { approved: false, note: note || undefined };
      return { value: { action: 'fail', ...(note && { message: note }) } };
    }
  }
}

async function askValue(wait: Wait): Promise<Json | undefined> {
  const read = (json: string) => parseJson('This', json);
  if (wait.kind === 'budget') return askJson('The new limits, as JSON', read, safeJson(wait.args));
  if (!takesText(wait)) return askJson('The answer, as JSON', read);
  const validate = (given = '') => (given.trim() ? undefined : 'Type an answer, or go back with Escape.');
  const answer = await text({ message: 'The answer', validate, output: process.stderr });
  return isCancel(answer) ? undefined : answer;
}

async function askJson(
  message: string,
  read: (json: string) => Json,
  initialValue = '',
): Promise<Json | undefined> {
  const validate = (json = '') => {
    try {
      read(json);
      return undefined;
    } catch (error) {
      return safeLine(messageOf(error));
    }
  };
  const json = await text({ message, initialValue, validate, output: process.stderr });
  return isCancel(json) ? undefined : read(json);
}
