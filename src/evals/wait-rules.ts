import { z } from 'zod';
import { jsonSchema } from '../agent/define/schemas.js';
import type { Json } from '../agent/types/json.js';
import type { Wait } from '../agent/types/waits.js';
import { hasFields, isNamed, quote } from './matching.js';
import type { WaitRule } from './types.js';

/** Who the record says has decided. */
export const DECIDER = 'perdure eval';
/** A rule that grants more budget, or retries a call, could otherwise do so for ever. */
const MAX_WAITS = 200;

export const waitRuleShape = z
  .strictObject({
    tool: z.string().min(1).optional(),
    kind: z.enum(['approval', 'outcome', 'result', 'question', 'budget']).optional(),
    args: z.record(z.string(), jsonSchema).optional(),
    question: z.string().min(1).optional(),
    approve: z.boolean().optional(),
    note: z.string().optional(),
    answer: jsonSchema.optional(),
  })
  .refine(
    ({ approve, answer }) => (approve === undefined) !== (answer === undefined),
    'A rule needs either "approve" or "answer"',
  ) as z.ZodType<WaitRule>;

export type Scripted = { approved: boolean; note?: string } | { value: Json } | { problem: string };

/** What the rules say to a run's nth wait, or why its case fails. */
export function scriptedAnswer(rules: readonly WaitRule[], wait: Wait, nth: number): Scripted {
  const rule = rules.find((candidate) => covers(candidate, wait));
  if (!rule) return { problem: `No rule in "waits" covers ${describeWait(wait)}.` };
  if (wait.kind === 'question' && wait.reason) return { problem: describeRefusal(wait, wait.reason) };
  if (nth > MAX_WAITS) return { problem: `The run has opened more than ${MAX_WAITS} waits.` };
  return rule.approve === undefined ? { value: rule.answer } : { approved: rule.approve, note: rule.note };
}

function covers(rule: WaitRule, wait: Wait): boolean {
  return (
    (rule.kind ? [rule.kind] : kindsFor(rule)).includes(wait.kind) &&
    (rule.tool === undefined || isNamed(wait.tool, rule.tool)) &&
    (rule.args === undefined || hasFields(wait.args, rule.args)) &&
    (rule.question === undefined || Boolean(wait.question?.includes(rule.question)))
  );
}

function kindsFor({ approve }: WaitRule): Wait['kind'][] {
  if (approve === undefined) return ['question', 'result'];
  return approve ? ['approval'] : ['approval', 'question', 'result'];
}

export function describeWait({ kind, tool, args, question, reason }: Wait): string {
  const about = question ?? args ?? reason;
  return `the ${kind} wait${tool ? ` of ${tool}` : ''}${about === undefined ? '' : ` ${quote(about)}`}`;
}

export function describeRefusal(wait: Wait, reason: string): string {
  return `The scripted answer to ${describeWait(wait)} was refused. ${reason}`;
}
