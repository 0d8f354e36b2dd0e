import { z } from 'zod';
import { jsonSchema, parseOrThrow } from '../agent/define/schemas.js';
import type { JsonObject } from '../agent/types/json.js';
import { encodeValue } from '../schema/encode-value.js';
import { verdict } from './evaluators.js';
import { hasFields, isNamed, quote } from './matching.js';
import type { Call, Scorer } from './types.js';

/** A tool's name, or that with fields that the arguments must have and the outcome that the call must have had. */
type CallPattern = string | { tool: string; args?: JsonObject; outcome?: Call['outcome'] };

interface ToolCallsOptions {
  /** Each needs a call of its own. */
  include?: readonly CallPattern[];
  /** No call may fit one of these. */
  exclude?: readonly CallPattern[];
  /** The calls of `include` must come in that order. */
  ordered?: boolean;
  /** There may be no call beside those of `include`. */
  only?: boolean;
}

const patterns = z.array(
  z.preprocess(
    (given) => (typeof given === 'string' ? { tool: given } : given),
    z.strictObject({
      tool: z.string().min(1),
      args: z.record(z.string(), jsonSchema).optional(),
      outcome: z.enum(['success', 'correction', 'failed', 'denied', 'skipped', 'interrupted']).optional(),
    }),
  ),
);
type Pattern = z.output<typeof patterns>[number];

export const toolCallsShape = z
  .strictObject({
    include: patterns.default([]),
    exclude: patterns.default([]),
    ordered: z.boolean().optional(),
    only: z.boolean().optional(),
  })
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
    toolCallsShape,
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

function fits(call: Call, { tool, args, outcome = call.outcome }: Pattern): boolean {
  return isNamed(call.tool, tool) && call.outcome === outcome && (!args || hasFields(call.args, args));
}

function describe({ tool, args, outcome = 'success' }: Call | Pattern): string {
  return `${tool}${args ? ` ${quote(args)}` : ''}${outcome === 'success' ? '' : ` (${outcome})`}`;
}

function missingInOrder(wanted: Pattern[], calls: Call[]): Pattern | undefined {
  let next = 0;
  for (const call of calls) {
    const pattern = wanted[next];
    if (pattern && fits(call, pattern)) next++;
  }
  return wanted[next];
}

/** A loose pattern gives up its call for another when a stricter one needs it. */
function missingInAnyOrder(wanted: Pattern[], calls: Call[]): Pattern | undefined {
  const holders = new Map<Call, Pattern>();
  const place = (pattern: Pattern, tried: Set<Call>): boolean =>
    calls.some((call) => {
      if (tried.has(call) || !fits(call, pattern)) return false;
      tried.add(call);
      const holder = holders.get(call);
      if (holder && !place(holder, tried)) return false;
      holders.set(call, pattern);
      return true;
    });
  return wanted.find((pattern) => !place(pattern, new Set()));
}
