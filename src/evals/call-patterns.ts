import type { Agent } from '../agent/define/agent.js';
import { type Outlined, outlineOf, withSubAgents } from '../agent/define/outline.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject, type Json, type JsonObject } from '../agent/types/json.js';
import { suggestion } from '../schema/suggest.js';
import { typesOf } from '../schema/walk.js';
import { isNamed, quote } from './matching.js';
import type { PlannedCase, WaitRule } from './types.js';

/** A pattern that no call can fit would exclude none, and would leave a wait to a later rule, which may approve it. */
export function checkCallPatterns(agents: readonly Agent[], cases: readonly PlannedCase[]): void {
  const runtimes = withSubAgents(agents).map(({ runtime }) => runtime);
  if (runtimes.some(({ flow }) => flow)) return;
  const tools = outlineOf(runtimes.flatMap(({ tools }) => tools));
  for (const { name, evaluators, waits } of cases) {
    const uses = {
      '"exclude"': evaluators.flatMap(({ excluded = [] }) => excluded),
      // A result's wait has the arguments as the tool's schema left them, which its input type does not describe.
      'a rule in "waits"': waits.map((rule) => (isForResults(rule) ? { tool: rule.tool, args: {} } : rule)),
    };
    for (const [place, patterns] of Object.entries(uses)) {
      for (const { tool, args = {} } of patterns) {
        const problem = tool && problemWith(tool, args, tools);
        if (problem) invalidDefinition(`Case "${name}": ${place} ${problem}`);
      }
    }
  }
}

function isForResults({ kind, answer }: WaitRule): boolean {
  return kind ? kind === 'result' : answer !== undefined;
}

function problemWith(name: string, args: JsonObject, tools: readonly Outlined[]): string | undefined {
  const named = tools.filter((tool) => !tool.unlisted && isNamed(tool.name, name));
  if (named.length) {
    const problems = named.map(({ parameters }) => misfit(args, parameters));
    return problems.every(Boolean) ? `can fit no call of "${name}". ${problems[0]}` : undefined;
  }
  if (tools.some(({ unlisted }) => unlisted)) return undefined;
  const hint = suggestion(name, [...new Set(tools.map((tool) => tool.name))]);
  return `names the tool "${name}", which no agent here has. ${hint} A sub-agent that is called by its name belongs in "agents".`;
}

/** Looks only at plain `type` and `properties`, and lets whatever else a schema says pass. */
function misfit(value: Json, schema: unknown, path: string[] = []): string | undefined {
  if (!isObject(schema)) return undefined;
  const types = typesOf(schema).map((type) => (type === 'integer' ? 'number' : type));
  const type = Array.isArray(value) ? 'array' : typeof value;
  if (value !== null && types.length && !types.includes(type))
    return `"${path.join('.')}" is of type ${types.join(' or ')}, and so never ${quote(value)}.`;
  const { properties, additionalProperties, patternProperties, allOf, anyOf, oneOf } = schema;
  if (!isObject(value) || !isObject(properties)) return undefined;
  const isOpen = additionalProperties || patternProperties || allOf || anyOf || oneOf;
  for (const [key, member] of Object.entries(value)) {
    if (!isOpen && !Object.hasOwn(properties, key))
      return `It has no argument "${[...path, key].join('.')}". ${suggestion(key, Object.keys(properties))}`;
    const problem = misfit(member, properties[key], [...path, key]);
    if (problem) return problem;
  }
  return undefined;
}
