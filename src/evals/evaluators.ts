import { booleanOption, optionsSchema } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject, type Json } from '../agent/types/json.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import type { Schema } from '../agent/types/schema-types.js';
import { encodeValue } from '../schema/encode-value.js';
import { toCheck } from '../schema/schema.js';
import { holds, quote, same } from './matching.js';
import type { Scorer, Trial, Verdict } from './types.js';

export function verdict(pass: boolean, whyNot: string): Verdict {
  return pass ? { pass } : { pass, reason: whyNot };
}

function comparand(owner: string, given: Json | undefined): (trial: Trial) => unknown {
  const value =
    given === undefined ? undefined : encodeValue(given, `The value of ${owner}`, { exact: true });
  return ({ expected }) => {
    if (value !== undefined) return value;
    if (expected !== undefined) return expected;
    throw new Error(`The case has no "expected", and ${owner} was given no value.`);
  };
}

/**
 * Passes when the output is equal to `value` or, without one, to the case's `expected`.
 *
 * @example
 * const evaluators = [equals()];
 */
export function equals(value?: Json): Scorer {
  const wantedIn = comparand('equals', value);
  return {
    name: 'equals',
    evaluate(trial) {
      const wanted = wantedIn(trial);
      return verdict(
        same(trial.output, wanted),
        `Expected ${quote(wanted)}, and got ${quote(trial.output)}.`,
      );
    },
  };
}

const containsOptionsSchema = optionsSchema<NonNullable<Parameters<typeof contains>[1]>>({
  ignoreCase: booleanOption,
});

/**
 * Passes when the output holds `part` or, without one, the case's `expected`: a text within a text, fields within
 * an object, or items within a list.
 *
 * @example
 * const evaluators = [contains({ refunded: true }), contains('sorry', { ignoreCase: true })];
 */
export function contains(part?: Json, options: { ignoreCase?: boolean } = {}): Scorer {
  parseOrThrow(containsOptionsSchema, options, 'contains');
  const wantedIn = comparand('contains', part);
  const fold = (text: string) => (options.ignoreCase ? text.toLowerCase() : text).normalize();
  return {
    name: 'contains',
    evaluate(trial) {
      const wanted = wantedIn(trial);
      if (isObject(wanted) && Object.keys(wanted).length === 0) throw new Error('Every object contains {}.');
      const isText = typeof wanted !== 'object' && holds(trial.output, String(wanted), fold);
      const hint = isText ? ` It is there as text: put the ${typeof wanted} in quotes.` : '';
      return verdict(
        holds(trial.output, wanted, fold),
        `${quote(wanted)} is not in ${quote(trial.output)}.${hint}`,
      );
    },
  };
}

/**
 * Passes when the output fits a zod schema or a JSON Schema.
 *
 * @example
 * const evaluators = [matchesSchema(z.object({ reply: z.string().max(280) }))];
 */
export function matchesSchema(schema: Schema): Scorer {
  const check = toCheck(schema, 'The schema of matchesSchema');
  return {
    name: 'matchesSchema',
    async evaluate({ output }) {
      const checked = await check(output);
      return checked.ok || { pass: false, reason: checked.problem };
    },
  };
}

/**
 * Passes when the run, with its sub-agents, cost at most this many US dollars. An unknown cost does not pass.
 *
 * @example
 * const evaluators = [maxCost(0.05)];
 */
export function maxCost(usd: number): Scorer {
  if (!(Number.isFinite(usd) && usd >= 0))
    invalidDefinition('maxCost needs a number of US dollars, 0 or more.');
  return {
    name: 'maxCost',
    evaluate: ({ usage: { costUsd } }) =>
      costUsd === null
        ? { pass: false, reason: 'The cost is not known: a model has no price, or reported no usage.' }
        : { ...verdict(costUsd <= usd, `It cost $${costUsd}, which is over $${usd}.`), value: costUsd },
  };
}

/**
 * Passes when the run's model requests and tool calls took at most this long. Waits and outages do not count.
 *
 * @example
 * const evaluators = [maxDuration('20s')];
 */
export function maxDuration(duration: Duration): Scorer {
  const most = toMillis(duration, 'maxDuration');
  return {
    name: 'maxDuration',
    evaluate: ({ durationMs }) => ({
      ...verdict(durationMs <= most, `It took ${durationMs} ms, which is over ${most} ms.`),
      value: durationMs,
    }),
  };
}
