import type { Agent } from '../agent/define/agent.js';
import { outlineOf, withSubAgents } from '../agent/define/outline.js';
import type { ToolOutline } from '../agent/define/tool.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject, type Json, type JsonObject } from '../agent/types/json.js';
import { suggestion } from '../schema/suggest.js';
import { typesOf } from '../schema/walk.js';
import { isSameToolName, quote } from './matching.js';
import type { PlannedCase, WaitRule } from './types.js';
import { KIND_RULES } from './wait-rules.js';

/**
 * Throws if a pattern can match no call of the agents' tools. In `exclude`, such a pattern would forbid
 * nothing. In `waits`, it would leave the wait to a later rule, which may approve it.
 */
export function checkCallPatterns(agents: readonly Agent[], cases: readonly PlannedCase[]): void {
  const runtimes = withSubAgents(agents).map(({ runtime }) => runtime);
  if (runtimes.some(({ flow }) => flow)) return;
  const tools = outlineOf(runtimes.flatMap(({ tools }) => tools));
  for (const { name, evaluators, waits } of cases) {
    const uses = {
      '"exclude"': evaluators.flatMap(({ excluded = [] }) => excluded),
      // Parsed arguments cannot be checked against the tool's input schema.
      'a rule in "waits"': waits.map((rule) =>
        matchesParsedArgs(rule) ? { tool: rule.tool, args: {} } : rule,
      ),
    };
    for (const [usedIn, patterns] of Object.entries(uses)) {
      for (const { tool, args = {} } of patterns) {
        const problem = tool && patternProblem(tool, args, tools);
        if (problem) invalidDefinition(`Case "${name}": ${usedIn} ${problem}`);
      }
    }
  }
}

/** A rule with an `answer` and no kind also covers `result` waits. */
function matchesParsedArgs({ kind, answer }: WaitRule): boolean {
  return kind ? Boolean(KIND_RULES[kind].hasParsedArgs) : answer !== undefined;
}

function patternProblem(name: string, args: JsonObject, tools: readonly ToolOutline[]): string | undefined {
  const named = tools.filter((tool) => !tool.unlisted && isSameToolName(tool.name, name));
  if (named.length) {
    const problems = named.map(({ parameters }) => findMismatch(args, parameters));
    return problems.every(Boolean) ? `can fit no call of "${name}". ${problems[0]}` : undefined;
  }
  if (tools.some(({ unlisted }) => unlisted)) return undefined;
  const hint = suggestion(name, [...new Set(tools.map((tool) => tool.name))]);
  return `names the tool "${name}", which no agent here has. ${hint} A sub-agent that is called by its name belongs in "agents".`;
}

/** Says why a value cannot fit a schema, if it cannot. Only plain `type` and `properties` are checked. */
function findMismatch(value: Json, schema: unknown, path: string[] = []): string | undefined {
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
    const problem = findMismatch(member, properties[key], [...path, key]);
    if (problem) return problem;
  }
  return undefined;
}
