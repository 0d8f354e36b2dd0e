import type { Key } from 'node:readline';
import { isCancel, select, settings, text } from '@clack/prompts';
import { messageOf } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Wait } from '../../agent/types/waits.js';
import { parseJson } from '../../files/parse-json.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { acceptsOnlyText, checkReplacementArgs, type UserAnswer } from './answers.js';
import { handlingOf, type PromptAction, type PromptChoice } from './kinds.js';

/** This choice comes first and so is the default. An Enter that was meant for something else then decides nothing. */
const LATER: PromptChoice = { value: 'later', label: 'Leave for later' };
const ABORT: PromptChoice = { value: 'abort', label: 'Abort: end the run or, in a conversation, the turn' };

/** Asks what to do about a wait. Returns nothing if the person leaves the wait for later, or if `signal` aborts. */
export async function promptForAnswer(wait: Wait, signal: AbortSignal): Promise<UserAnswer | undefined> {
  // A prompt that is aborted through its signal stays on the screen and looks active. An Escape key closes it
  // properly.
  const dismiss = () => process.stdin.emit('keypress', undefined, { name: 'escape', sequence: '\x1b' });
  signal.addEventListener('abort', dismiss);
  // By default these letters move through the choices, so a sentence that was typed ahead could approve a call.
  for (const letter of 'hjkl') settings.aliases.delete(letter);
  const { choices, promptHeading } = handlingOf(wait);
  try {
    while (!signal.aborted) {
      const options = [LATER, ...choices, ABORT];
      const choice = await select({ message: promptHeading(wait), options, output: process.stderr });
      if (isCancel(choice) || choice === 'later' || signal.aborted) return undefined;
      const answer = await promptForDetails(choice, wait);
      if (answer) return answer;
    }
    return undefined;
  } finally {
    signal.removeEventListener('abort', dismiss);
  }
}

/** Asks for whatever else the choice needs. Returns nothing if the person goes back with Escape. */
async function promptForDetails(
  choice: Exclude<PromptAction, 'later'>,
  wait: Wait,
): Promise<UserAnswer | undefined> {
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
    case 'skip':
      return { value: { action: 'fail' } };
    case 'edit': {
      const read = (json: string) => checkReplacementArgs('This', parseJson('This', json));
      const args = await promptForJson('Arguments to approve, as JSON', read, safeJson(wait.args));
      return args === undefined ? undefined : { approved: true, args };
    }
    case 'result': {
      const result = await promptForJson('What the call returned, as JSON', (json) =>
        parseJson('This', json),
      );
      return result === undefined ? undefined : { value: { action: 'result', result } };
    }
    case 'value': {
      const value = await promptForValue(wait);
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

async function promptForValue(wait: Wait): Promise<Json | undefined> {
  const read = (json: string) => parseJson('This', json);
  const prompt = handlingOf(wait).valuePrompt?.(wait);
  if (prompt) return promptForJson(prompt.message, read, prompt.initialValue);
  if (!acceptsOnlyText(wait)) return promptForJson('The answer, as JSON', read);
  const validate = (given = '') => (given.trim() ? undefined : 'Type an answer, or go back with Escape.');
  const answer = await text({ message: 'The answer', validate, output: process.stderr });
  return isCancel(answer) ? undefined : answer;
}

async function promptForJson(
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

/** Whether the key is Ctrl-C or Ctrl-D. A prompt puts the terminal in raw mode, where neither raises a signal. */
export function isQuitKey(key: Key | undefined): boolean {
  return Boolean(key?.ctrl) && (key?.name === 'c' || key?.name === 'd');
}
