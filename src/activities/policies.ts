import type { AgentRuntime } from '../agent/agent.js';
import type { Model, ModelRef } from '../agent/model.js';
import { DEFAULT_POLICIES, type FullPolicy, mergePolicies } from '../agent/policy.js';
import type { RunRequest } from '../agent/shapes.js';
import type { ToolRuntime } from '../agent/tool.js';
import { expandAliases } from '../models/aliases.js';
import { resolveModel } from '../models/resolve.js';
import type { Host } from './host.js';

export interface Candidate {
  /** What the model was named by, which is the same from step to step. */
  ref: ModelRef;
  model: Model;
  policy: FullPolicy;
}

/** The run's models, or the function that chooses them at each step. */
export function modelsFor(agent: AgentRuntime, request: RunRequest): AgentRuntime['models'] {
  return request.model === undefined || agent.modelsAreFixed ? agent.models : [request.model];
}

export function candidatesFor(host: Host, agent: AgentRuntime, refs: readonly ModelRef[]): Candidate[] {
  return expandAliases(refs, host.aliases).map((ref) => {
    const model = resolveModel(ref);
    return { ref, model, policy: modelPolicy(host, agent, model) };
  });
}

function modelPolicy(host: Host, agent: AgentRuntime, model?: Model): FullPolicy {
  const owner = `Model "${model?.provider}:${model?.name}"`;
  return {
    ...DEFAULT_POLICIES.model,
    ...mergePolicies(owner, host.policies.model, agent.policies.model, model?.policy),
  };
}

/**
 * One attempt at a step may go through every candidate, and the first one's policy governs the retries.
 * Temporal needs it before a function could choose the model, so there the agent's policy governs.
 */
export function stepPolicy(host: Host, agent: AgentRuntime, request: RunRequest): FullPolicy {
  const refs = modelsFor(agent, request);
  if (typeof refs === 'function') return modelPolicy(host, agent);
  const candidates = candidatesFor(host, agent, refs);
  const timeout = candidates.reduce((sum, { policy }) => sum + policy.timeout, 0);
  return { ...DEFAULT_POLICIES.model, ...candidates[0]?.policy, timeout };
}

/** With no tool, the policy for calls to the agent's output tools. */
export function toolPolicy(host: Host, agent: AgentRuntime, tool?: ToolRuntime): FullPolicy {
  const set = mergePolicies(
    `Tool "${tool?.spec.name}"`,
    host.policies.tool,
    agent.policies.tool,
    tool?.policy,
  );
  return { ...DEFAULT_POLICIES[tool?.local ? 'local' : 'tool'], ...set };
}

/** The part of a policy that history has to carry. */
export function differences(
  policy: FullPolicy,
  kind: keyof typeof DEFAULT_POLICIES,
): Partial<FullPolicy> | undefined {
  const defaults: Record<string, number> = DEFAULT_POLICIES[kind];
  const changed = Object.entries(policy).filter(
    ([field, value]) => field !== 'idleTimeout' && value !== defaults[field],
  );
  return changed.length ? Object.fromEntries(changed) : undefined;
}
