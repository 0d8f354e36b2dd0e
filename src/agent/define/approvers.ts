import { z } from 'zod';
import { encodeValue } from '../../schema/encode-value.js';
import { type OptionFields, parseOrThrow } from '../../schema/options.js';
import type { ApproverRule, Approvers } from '../types/approvers.js';
import type { Awaitable, RunContext } from './context.js';
import { labelSchema, longDuration } from './schemas.js';

/** A rule for approvers, or a function that makes one for each call. If it returns undefined, anybody may approve. */
export type ApproversOption<Input, Deps = unknown, Context = unknown> =
  Approvers | ((input: Input, ctx: RunContext<Deps, Context>) => Awaitable<Approvers | undefined>);

const groups = z.array(labelSchema(200)).min(1, 'Must name at least one group').max(50);

/** @internal */
export const approverRuleSchema = z
  .strictObject({
    count: z.int().min(1).max(20).optional(),
    groups: groups.optional(),
    excludeRequester: z.boolean().optional(),
    edits: z.boolean().optional(),
    escalate: z.strictObject({ after: longDuration('1ms').unwrap().unwrap(), groups }).optional(),
  } satisfies OptionFields<ApproverRule>)
  .refine((rule) => rule.groups || !rule.escalate, {
    path: ['escalate'],
    message: 'Needs groups beside it, because without them anybody may approve from the start',
  });

const rulesSchema = z.array(approverRuleSchema).max(10);

/** Checks a rule or a list of rules, and returns a list. `what` names the option in an error. */
export function parseApprovers(what: string, given: unknown): ApproverRule[] {
  if (given === undefined) return [];
  const value = encodeValue(given, what, { exact: true });
  return Array.isArray(value)
    ? parseOrThrow(rulesSchema, value, what)
    : [parseOrThrow(approverRuleSchema, value, what)];
}

/**
 * The schema of the option, for options that make their tools only later. A fixed rule is checked at once all the same.
 * @internal
 */
export const approversOption = z
  .custom((given) => Boolean(toApproversFunction('approvers', given as Approvers)))
  .optional();

/** Turns the option into a function that gives a call's rules. A fixed rule is checked at once. */
export function toApproversFunction<Input>(
  what: string,
  option: ApproversOption<Input, never, never> | undefined,
): (input: Input, ctx: RunContext) => Promise<ApproverRule[]> {
  if (typeof option === 'function')
    return async (input, ctx) => parseApprovers(what, await option(input, ctx as RunContext<never, never>));
  const rules = parseApprovers(what, option);
  return async () => rules;
}
