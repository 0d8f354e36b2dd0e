import { z } from 'zod';
import { jsonSchema, labelSchema } from '../agent/define/schemas.js';
import { describeNeeded, isNeededFor } from '../agent/types/approvers.js';
import type { Json } from '../agent/types/json.js';
import type { Wait, WaitKind } from '../agent/types/waits.js';
import { hasFields, isSameToolName, quote } from './matching.js';
import type { WaitRule } from './types.js';

/** The `by` of an evaluation's decisions, unless a rule names approvers. */
export const DECIDER = 'perdure eval';
/**
 * The most waits that one run may open. Without it, a rule that grants more budget or retries a call could
 * loop for ever.
 */
const MAX_WAITS = 200;

interface KindRules {
  /** The responses with which a rule covers this kind even though the rule names no kind. */
  impliedBy: readonly ('approve' | 'deny' | 'answer')[];
  /** A wait of this kind has a `reason` only when it is opened again, because an answer was refused. */
  reasonIsRefusal?: true;
  /** The wait has the arguments that the tool's schema produced, which may not fit the tool's input schema. */
  hasParsedArgs?: true;
}

/** How an evaluation's rules treat each kind of wait. */
export const KIND_RULES: Readonly<Record<WaitKind, KindRules>> = {
  approval: { impliedBy: ['approve', 'deny'] },
  outcome: { impliedBy: [] },
  result: { impliedBy: ['answer', 'deny'], hasParsedArgs: true },
  question: { impliedBy: ['answer', 'deny'], reasonIsRefusal: true },
  budget: { impliedBy: [] },
  consent: { impliedBy: [] },
};

const ALL_KINDS = Object.keys(KIND_RULES) as WaitKind[];

export const waitRuleSchema = z
  .strictObject({
    tool: z.string().min(1).optional(),
    kind: z.enum(ALL_KINDS).optional(),
    args: z.record(z.string(), jsonSchema).optional(),
    question: z.string().min(1).optional(),
    approvers: z
      .array(z.strictObject({ by: labelSchema(200), groups: z.array(labelSchema(200)).optional() }))
      .min(1)
      .optional(),
    approve: z.boolean().optional(),
    note: z.string().optional(),
    answer: jsonSchema.optional(),
  })
  .refine(
    ({ approve, answer }) => (approve === undefined) !== (answer === undefined),
    'A rule needs either "approve" or "answer"',
  ) as z.ZodType<WaitRule>;

type Approver = NonNullable<WaitRule['approvers']>[number];

export type ScriptedAnswer =
  (({ approved: boolean; note?: string } | { value: Json }) & Approver) | { problem: string };

/** Returns the rules' next answer to a run's nth wait, or the reason why the case fails. */
export function scriptedAnswer(rules: readonly WaitRule[], wait: Wait, nth: number): ScriptedAnswer {
  const rule = rules.find((candidate) => covers(candidate, wait));
  if (!rule) return { problem: `No rule in "waits" covers ${waitPhrase(wait)}.` };
  if (KIND_RULES[wait.kind].reasonIsRefusal && wait.reason)
    return { problem: describeRefusal(wait, wait.reason) };
  if (nth > MAX_WAITS) return { problem: `The run has opened more than ${MAX_WAITS} waits.` };
  const answer =
    rule.approve === undefined ? { value: rule.answer } : { approved: rule.approve, note: rule.note };
  const { quorum } = wait;
  if (!quorum) return { ...answer, by: DECIDER };
  const { approvers = [{ by: DECIDER }] } = rule;
  const approver = approvers.find(({ by, groups }) => isNeededFor(quorum, by, groups));
  if (approver) return { ...answer, ...approver };
  return {
    problem: `The rule in "waits" has too few "approvers" for ${waitPhrase(wait)}, which needs ${describeNeeded(quorum)}.`,
  };
}

function covers(rule: WaitRule, wait: Wait): boolean {
  return (
    kindsCoveredBy(rule).includes(wait.kind) &&
    (rule.tool === undefined || isSameToolName(wait.tool, rule.tool)) &&
    (rule.args === undefined || hasFields(wait.args, rule.args)) &&
    (rule.question === undefined || Boolean(wait.question?.includes(rule.question)))
  );
}

function kindsCoveredBy({ kind, approve }: WaitRule): WaitKind[] {
  if (kind) return [kind];
  const response = approve === undefined ? 'answer' : approve ? 'approve' : 'deny';
  return ALL_KINDS.filter((each) => KIND_RULES[each].impliedBy.includes(response));
}

export function waitPhrase({ kind, tool, args, question, reason }: Wait): string {
  const about = question ?? args ?? reason;
  return `the ${kind} wait${tool ? ` of ${tool}` : ''}${about === undefined ? '' : ` ${quote(about)}`}`;
}

export function describeRefusal(wait: Wait, reason: string): string {
  return `The scripted answer to ${waitPhrase(wait)} was refused. ${reason}`;
}
