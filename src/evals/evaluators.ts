import { z } from 'zod';
import { jsonSchema } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import type { JsonObject } from '../agent/types/json.js';
import { isObject, type Json } from '../agent/types/json.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import type { Schema } from '../agent/types/schema-types.js';
import { encodeValue } from '../schema/encode-value.js';
import type { OptionFields } from '../schema/options.js';
import { booleanOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { toCheck } from '../schema/schema.js';
import { containsPart, hasFields, isEqualJson, isSameToolName, quote } from './matching.js';
import type { Scorer, Trial, TrialCall, Verdict } from './types.js';

export function verdict(pass: boolean, whyNot: string): Verdict {
  return pass ? { pass } : { pass, reason: whyNot };
}

function expectedValueGetter(owner: string, given: Json | undefined): (trial: Trial) => unknown {
  const value =
    given === undefined ? undefined : encodeValue(given, `The value of ${owner}`, { exact: true });
  return ({ expected }) => {
    if (value !== undefined) return value;
    if (expected !== undefined) return expected;
    throw new Error(`The case has no "expected", and ${owner} was given no value.`);
  };
}

/**
 * Passes when the output is equal to `value`, which defaults to the case's `expected`.
 *
 * @example
 * const evaluators = [equals()];
 */
export function equals(value?: Json): Scorer {
  const expectedIn = expectedValueGetter('equals', value);
  return {
    name: 'equals',
    evaluate(trial) {
      const wanted = expectedIn(trial);
      return verdict(
        isEqualJson(trial.output, wanted),
        `Expected ${quote(wanted)}, and got ${quote(trial.output)}.`,
      );
    },
  };
}

const containsOptionsSchema = optionsSchema<NonNullable<Parameters<typeof contains>[1]>>({
  ignoreCase: booleanOption,
});

/**
 * Passes when the output contains `part`, which defaults to the case's `expected`. It can be text within a
 * text, fields within an object, or items within a list.
 *
 * @example
 * const evaluators = [contains({ refunded: true }), contains('sorry', { ignoreCase: true })];
 */
export function contains(part?: Json, options: { ignoreCase?: boolean } = {}): Scorer {
  parseOrThrow(containsOptionsSchema, options, 'contains');
  const expectedIn = expectedValueGetter('contains', part);
  const normalize = (text: string) => (options.ignoreCase ? text.toLowerCase() : text).normalize();
  return {
    name: 'contains',
    evaluate(trial) {
      const wanted = expectedIn(trial);
      if (isObject(wanted) && Object.keys(wanted).length === 0) throw new Error('Every object contains {}.');
      const isText = typeof wanted !== 'object' && containsPart(trial.output, String(wanted), normalize);
      const hint = isText ? ` It is there as text: put the ${typeof wanted} in quotes.` : '';
      return verdict(
        containsPart(trial.output, wanted, normalize),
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

/** A tool's name, or an object that also gives fields that the arguments must have, and the call's outcome. */
type CallPattern = string | { tool: string; args?: JsonObject; outcome?: TrialCall['outcome'] };

interface ToolCallsOptions {
  /** Each of these patterns must match a different call. */
  include?: readonly CallPattern[];
  /** No call may fit one of these. */
  exclude?: readonly CallPattern[];
  /** The calls of `include` must come in that order. */
  ordered?: boolean;
  /** The run may make no calls but those in `include`. */
  only?: boolean;
}

const patternsSchema = z.array(
  z.preprocess(
    (given) => (typeof given === 'string' ? { tool: given } : given),
    z.strictObject({
      tool: z.string().min(1),
      args: z.record(z.string(), jsonSchema).optional(),
      outcome: z.enum(['success', 'correction', 'failed', 'denied', 'skipped', 'interrupted']).optional(),
    }),
  ),
);
type Pattern = z.output<typeof patternsSchema>[number];

export const toolCallsSchema = z
  .strictObject({
    include: patternsSchema.default([]),
    exclude: patternsSchema.default([]),
    ordered: z.boolean().optional(),
    only: z.boolean().optional(),
  } satisfies OptionFields<ToolCallsOptions>)
  .refine(
    ({ include, exclude, only }) => include.length > 0 || exclude.length > 0 || only,
    'Needs a call to include or to exclude, or "only"',
  );

/**
 * Checks the calls that the run and its sub-agents made. A call that was denied counts as made.
 *
 * @example
 * const evaluators = [toolCalls({ include: [{ tool: 'refund', args: { cents: 500 } }], exclude: ['close_account'] })];
 */
export function toolCalls(options: ToolCallsOptions): Scorer {
  const what = 'The input of toolCalls';
  const { include, exclude, ordered, only } = parseOrThrow(
    toolCallsSchema,
    encodeValue(options, what, { exact: true }),
    what,
    'invalid_definition',
  );
  return {
    name: 'toolCalls',
    excluded: exclude,
    evaluate({ calls }) {
      const banned = calls.find((call) => exclude.some((pattern) => fits(call, pattern)));
      if (banned) return verdict(false, `It called ${describe(banned)}, which is excluded.`);
      const made = calls.map(describe).join(', ') || 'none';
      const missing = (ordered ? missingInOrder : missingInAnyOrder)(include, calls);
      if (missing) {
        const where = ordered ? ' in its place' : '';
        return verdict(false, `There was no call of ${describe(missing)}${where}. The calls were: ${made}.`);
      }
      return verdict(!only || calls.length === include.length, `There were other calls too: ${made}.`);
    },
  };
}

function fits(call: TrialCall, { tool, args, outcome = call.outcome }: Pattern): boolean {
  return isSameToolName(call.tool, tool) && call.outcome === outcome && (!args || hasFields(call.args, args));
}

function describe({ tool, args, outcome = 'success' }: TrialCall | Pattern): string {
  return `${tool}${args ? ` ${quote(args)}` : ''}${outcome === 'success' ? '' : ` (${outcome})`}`;
}

function missingInOrder(wanted: Pattern[], calls: TrialCall[]): Pattern | undefined {
  let next = 0;
  for (const call of calls) {
    const pattern = wanted[next];
    if (pattern && fits(call, pattern)) next++;
  }
  return wanted[next];
}

/**
 * Finds a pattern that is left without a call, by bipartite matching. A loose pattern moves to another call
 * if a stricter pattern needs its call.
 */
function missingInAnyOrder(wanted: Pattern[], calls: TrialCall[]): Pattern | undefined {
  const assigned = new Map<TrialCall, Pattern>();
  const assign = (pattern: Pattern, tried: Set<TrialCall>): boolean =>
    calls.some((call) => {
      if (tried.has(call) || !fits(call, pattern)) return false;
      tried.add(call);
      const current = assigned.get(call);
      if (current && !assign(current, tried)) return false;
      assigned.set(call, pattern);
      return true;
    });
  return wanted.find((pattern) => !assign(pattern, new Set()));
}
