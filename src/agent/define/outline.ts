/** What is known of an agent's tools before a run, with nothing connected. */

import { invalidDefinition } from '../types/errors.js';
import type { JsonSchema } from '../types/json.js';
import type { Agent } from './agent.js';
import type { ToolSource } from './tool.js';

/** Whether calls wait for approval. With `sometimes`, that depends on the call. */
export type Asks = 'always' | 'sometimes' | undefined;

/** A tool that may be offered. */
export interface Outlined {
  name: string;
  /** The name is a toolset's, whose tools show only in a run. */
  unlisted?: true;
  asks?: Asks;
  parameters?: JsonSchema;
  /** The agent that it leads to. */
  agent?: Agent;
}

export function outlineOf(sources: readonly ToolSource[]): Outlined[] {
  return sources.flatMap((source): Outlined | readonly Outlined[] => {
    const { name } = source;
    if (source.kind === 'toolset') return source.outline ?? { name, unlisted: true };
    const { asks, agent, spec } = source.runtime;
    return { name, asks, agent, parameters: spec.parameters };
  });
}

/** What an approval rule comes to, beside those that a tool has already. */
export function asksWith(rule: unknown, before?: Asks): Asks {
  if (rule === true || before === 'always') return 'always';
  return rule ? 'sometimes' : before;
}

/** The names of all the tools that these sources can offer, or nothing if only a run would show. */
export function namesIn(sources: readonly ToolSource[]): string[] | undefined {
  const outline = outlineOf(sources);
  return outline.some(({ unlisted }) => unlisted) ? undefined : [...new Set(outline.map(({ name }) => name))];
}

/** The agents, and those that their tools lead to. One that is listed takes the place of any other of its name. */
export function withSubAgents(listed: readonly Agent[]): Agent[] {
  const byName = new Map(listed.map((agent) => [agent.name, agent]));
  for (const agent of byName.values()) {
    for (const found of outlineOf(agent.runtime.tools).flatMap((tool) => tool.agent ?? [])) {
      const known = byName.get(found.name) ?? found;
      if (known !== found && !listed.includes(known))
        invalidDefinition(`Two agents are named "${found.name}".`);
      byName.set(found.name, known);
    }
  }
  return [...byName.values()];
}
