/** Parses evaluators as they are written in a dataset file, such as `equals` or `{ maxCost: 0.05 }`. */
import { z } from 'zod';
import { jsonSchema, labelSchema } from '../agent/define/schemas.js';
import { messageOf } from '../agent/types/errors.js';
import { type Duration, millisIn } from '../agent/types/policies.js';
import { lintDocumentSchema } from '../schema/lint-document-schema.js';
import { suggestion } from '../schema/suggest.js';
import {
  contains,
  equals,
  matchesSchema,
  maxCost,
  maxDuration,
  toolCalls,
  toolCallsSchema,
} from './evaluators.js';
import { judge, judgeFields } from './judge.js';
import type { Scorer } from './types.js';

const evaluatorFields = {
  equals: jsonSchema.optional(),
  contains: jsonSchema.optional(),
  matchesSchema: z
    .record(z.string(), jsonSchema)
    .superRefine((schema, context) => {
      const slip = lintDocumentSchema(schema);
      if (slip) context.addIssue({ code: 'custom', path: [...slip.path], message: slip.message });
    })
    .optional(),
  toolCalls: toolCallsSchema.optional(),
  maxCost: z.number().nonnegative().optional(),
  maxDuration: z
    .custom<Duration>(
      (given) => typeof given === 'string' && millisIn(given as Duration) > 0,
      'Must be a number with a unit, such as 500ms or 20s',
    )
    .optional(),
  judge: z
    .union([
      judgeFields.rubric,
      z.strictObject({ ...judgeFields, model: z.union([z.string(), z.array(z.string())]).optional() }),
    ])
    .optional(),
};
const EVALUATOR_NAMES = Object.keys(evaluatorFields);

const keyedEntrySchema = z.strictObject({
  ...evaluatorFields,
  name: labelSchema(200).optional(),
  ignoreCase: z.boolean().optional(),
});

export const evaluatorEntrySchema = z.union([z.string(), keyedEntrySchema]).transform((entry, context) => {
  try {
    return typeof entry === 'string' ? fromWord(entry) : fromKeys(entry);
  } catch (error) {
    context.addIssue({ code: 'custom', message: messageOf(error) });
    return z.NEVER;
  }
});

function fromWord(word: string): Scorer {
  if (word === 'equals') return equals();
  if (word === 'contains') return contains();
  if (EVALUATOR_NAMES.includes(word)) throw new Error(`${word} needs a colon and a value after it.`);
  throw new Error(`There is no such evaluator. ${suggestion(word, EVALUATOR_NAMES)}`);
}

function fromKeys({ name, ignoreCase, ...entry }: z.output<typeof keyedEntrySchema>): Scorer {
  if (ignoreCase !== undefined && entry.contains === undefined)
    throw new Error('ignoreCase goes with contains.');
  const [evaluator, ...others] = [
    entry.equals !== undefined && equals(entry.equals),
    entry.contains !== undefined && contains(entry.contains, { ignoreCase }),
    entry.matchesSchema && matchesSchema(entry.matchesSchema),
    entry.toolCalls && toolCalls(entry.toolCalls),
    entry.maxCost !== undefined && maxCost(entry.maxCost),
    entry.maxDuration !== undefined && maxDuration(entry.maxDuration),
    entry.judge !== undefined &&
      judge(typeof entry.judge === 'string' ? { rubric: entry.judge } : entry.judge),
  ].filter((made) => typeof made === 'object');
  if (!evaluator || others.length)
    throw new Error(`Each item must have exactly one of ${EVALUATOR_NAMES.join(', ')}.`);
  return { ...evaluator, name: name ?? evaluator.name };
}
