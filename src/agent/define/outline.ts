/** An outline lists an agent's tools as far as they are known before a run, without connecting to any server. */

import { invalidDefinition } from '../types/errors.js';
import type { Agent } from './agent.js';
import type { ToolOutline, ToolSource } from './tool.js';

export function outlineOf(sources: readonly ToolSource[]): ToolOutline[] {
  return sources.flatMap((source): ToolOutline | readonly ToolOutline[] => {
    const { name } = source;
    if (source.kind === 'toolset') return source.outline ?? { name, unlisted: true };
    const { approvalMode, approvers, agent, spec } = source.runtime;
    return {
      name,
      approvalMode,
      agent,
      parameters: spec.parameters,
      ...(approvers && { hasApprovers: true }),
    };
  });
}

/** The names of all the tools that these sources can offer, or undefined if some are known only during a run. */
export function namesIn(sources: readonly ToolSource[]): string[] | undefined {
  const outline = outlineOf(sources);
  return outline.some(({ unlisted }) => unlisted) ? undefined : [...new Set(outline.map(({ name }) => name))];
}

/**
 * The listed agents, and all agents that their tools delegate or hand off to. A listed agent replaces any other agent
 * of the same name.
 */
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
