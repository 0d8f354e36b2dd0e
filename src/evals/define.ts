import { z } from 'zod';
import type { AnyAgent } from '../agent/define/run-input.js';
import { jsonSchema, labelSchema, startFields } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { clip } from '../agent/types/text.js';
import { encodeValue, REQUEST_DEPTH } from '../schema/encode-value.js';
import { anyValue, checkName, mustBe, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { checkCallPatterns } from './call-patterns.js';
import { digest } from './digest.js';
import type { Dataset, Evaluation, PlannedCase, Scorer, WaitRule } from './types.js';
import { waitRuleSchema } from './wait-rules.js';

interface EvalOptions<A extends AnyAgent> extends Dataset<NoInfer<A>> {
  /** The agent. A durable evaluation needs only its name, since the workers have the agent. */
  agent: A | string;
  /** Agents that tools delegate to by name, or stand-ins for sub-agents. */
  agents?: readonly AnyAgent[];
}

const evalOptionsSchema = optionsSchema<EvalOptions<AnyAgent>>({
  agent: rule(
    (agent) => typeof agent === 'string' || Object(agent).kind === 'agent',
    'defineEval needs an agent that defineAgent made, or its name.',
  ),
  agents: mustBe(
    'a list of agents',
    (agents) => Array.isArray(agents) && agents.every((agent) => agent?.kind === 'agent'),
  ),
  cases: rule(
    (cases) => Array.isArray(cases) && cases.length > 0,
    'An evaluation needs a list of at least one case.',
  ),
  evaluators: anyValue,
  waits: anyValue,
});

const { prompt, context, history, model, instructions, settings, limits } = startFields;
export const waitRulesSchema = z.array(waitRuleSchema).default([]);

/** A case without its evaluators, which are code in `defineEval` and data in a dataset file. */
export const caseSchema = z.strictObject({
  name: labelSchema(200).optional(),
  prompt,
  context,
  history,
  model,
  instructions,
  settings,
  limits,
  expected: jsonSchema.optional(),
  waits: waitRulesSchema,
});

/**
 * Pairs an agent with a dataset, and checks them. Nothing runs until `evaluate` or `perdure eval` is given it.
 *
 * @example
 * export const urgency = defineEval({
 *   agent: triage,
 *   cases: [{ prompt: 'The site is down.', expected: { urgency: 'high' } }],
 *   evaluators: [equals()],
 * });
 */
export function defineEval<A extends AnyAgent = AnyAgent>(options: EvalOptions<A>): Evaluation {
  parseOrThrow(evalOptionsSchema, options, 'defineEval');
  const { agent, agents = [] } = options;
  if (typeof agent === 'string') checkName('Agent', agent);

  const evaluators = checkEvaluators('The dataset', options.evaluators);
  const waits = parseData(waitRulesSchema, options.waits ?? [], `The dataset's "waits"`);
  const cases = options.cases.map((given, index) => planCase(given, index, evaluators, waits));
  const names = new Set<string>();
  for (const { name } of cases) {
    if (names.has(name)) invalidDefinition(`Two cases are named "${name}". Give each a name of its own.`);
    names.add(name);
  }
  if (typeof agent !== 'string') checkCallPatterns([agent, ...agents], cases);
  const named = typeof agent === 'string' ? { agentName: agent } : { agentName: agent.name, agent };
  return { kind: 'evaluation', plan: { ...named, agents, cases } };
}

function parseData<T>(schema: z.ZodType<T>, given: unknown, what: string): T {
  const data = encodeValue(given, what, { exact: true, maxDepth: REQUEST_DEPTH });
  return parseOrThrow(schema, data, what, 'invalid_definition');
}

function planCase(given: unknown, index: number, shared: Scorer[], rules: WaitRule[]): PlannedCase {
  const owner = `Case ${index + 1}`;
  if (!isObject(given)) invalidDefinition(`${owner} must be an object, such as { prompt: "Hi" }.`);
  const { evaluators: own, ...data } = given;
  const { name: chosen, expected, waits, ...input } = parseData(caseSchema, data, owner);
  const name = chosen ?? nameFor(input);
  const evaluators = [...shared, ...checkEvaluators(owner, own)];
  if (evaluators.length === 0)
    invalidDefinition(
      `Case "${name}" has no evaluator, so nothing could fail it. Give it one, or give the dataset one.`,
    );
  return { name, input, expected, evaluators, waits: [...waits, ...rules] };
}

/**
 * Makes a name from the case's input. A name from its index would change when a case is inserted, and break
 * the baseline.
 */
function nameFor(input: PlannedCase['input']): string {
  const text = [input.prompt].flat().find((item) => typeof item === 'string') ?? '';
  const start = clip(text.replace(/[\s\p{Cc}]+/gu, ' ').trim(), 40).toWellFormed();
  return `${start} #${digest(input, 8)}`.trim();
}

function checkEvaluators(owner: string, given: unknown = []): Scorer[] {
  if (!Array.isArray(given)) invalidDefinition(`${owner}: evaluators must be a list.`);
  return given.map((evaluator: Partial<Scorer> | undefined, index) => {
    const { name, version = '', evaluate } = evaluator ?? {};
    if (name && typeof name === 'string' && typeof version === 'string' && typeof evaluate === 'function')
      return evaluator as Scorer;
    return invalidDefinition(
      `${owner}: evaluators[${index}] must be what equals() and the like return, or { name, evaluate }, with any version as text.`,
    );
  });
}
