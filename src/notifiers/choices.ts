/** Lists the answers to a wait that take one click. */
import { isObject, type Json } from '../agent/types/json.js';
import type { Wait } from '../agent/types/waits.js';
import type { CallerAnswer } from '../server/types.js';
import { digest } from './digest.js';

export interface Choice {
  id: string;
  label: string;
  answer: CallerAnswer;
}

const MAX_OPTIONS = 8;
/** An option gets a button only if its label is short, and cannot be read as markup. */
const PLAIN_LABEL = /^[a-z\d][\w ,.'%-]{0,29}$/i;

const approve = (label: string): Choice => ({ id: 'approve', label, answer: { approved: true } });
const deny = (label: string): Choice => ({ id: 'deny', label, answer: { approved: false } });
const give = (label: string, value: Json): Choice => ({
  id: `value-${digest(value)}`,
  label,
  answer: { value },
});

export function choicesFor(wait: Wait): Choice[] {
  switch (wait.kind) {
    case 'approval':
      return [approve('Approve'), deny('Deny')];
    case 'question':
      return [...answersTo(wait), deny('Decline')];
    case 'outcome': {
      const canRetry = optionsOf(Object(wait.schema.properties).action).includes('retry');
      const fail = give('Mark it as failed', { action: 'fail' });
      return canRetry ? [give('Run it again', { action: 'retry' }), fail] : [fail];
    }
    case 'result':
      return [deny('Decline')];
    case 'budget':
      return [...(wait.tenant ? [] : [approve('Raise the limit')]), deny('Fail the run')];
    default:
      return [];
  }
}

function answersTo({ schema, quorum }: Wait): Choice[] {
  const options = schema?.type === 'boolean' && !schema.enum ? [true, false] : optionsOf(schema);
  const labelOf = (value: Json) => (typeof value === 'boolean' ? (value ? 'Yes' : 'No') : String(value));
  const isPlain = (value: Json) => typeof value !== 'object' && PLAIN_LABEL.test(labelOf(value));
  if (options.length && options.length <= MAX_OPTIONS && options.every(isPlain))
    return options.map((value) => give(labelOf(value), value));
  return quorum?.answer === undefined ? [] : [give('Give the same answer', quorum.answer)];
}

function optionsOf(schema: unknown): Json[] {
  return isObject(schema) && Array.isArray(schema.enum) ? [...new Set(schema.enum)] : [];
}

export function isDenial({ answer }: Pick<Choice, 'answer'>): boolean {
  return 'approved' in answer && !answer.approved;
}

/** Whether a person can also answer the wait by typing a value. */
export function takesValue({ kind, tenant }: Wait): boolean {
  return kind === 'question' || kind === 'outcome' || kind === 'result' || (kind === 'budget' && !tenant);
}

/** Stands for the answer that others had given when a person was shown the wait. */
export function revisionOf({ quorum }: Wait): string {
  return digest(quorum?.answer === undefined ? [] : [quorum.answer]);
}
