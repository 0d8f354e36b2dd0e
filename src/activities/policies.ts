import type { AgentRuntime } from '../agent/agent.js';
import type { Model } from '../agent/model.js';
import { DEFAULT_POLICIES, type FullPolicy, mergePolicies } from '../agent/policy.js';
import type { RunRequest } from '../agent/shapes.js';
import type { ToolRuntime } from '../agent/tool.js';
import { resolveModel } from '../models/resolve.js';
import type { Host } from './host.js';

export interface Candidate {
  model: Model;
  policy: FullPolicy;
}

/** The models to try, in order. */
export function candidatesFor(host: Host, agent: AgentRuntime, request: RunRequest): Candidate[] {
  const refs = request.model === undefined || agent.modelsAreFixed ? agent.models : [request.model];
  return refs.map(resolveModel).map((model) => {
    const owner = `Model "${model.provider}:${model.name}"`;
    const set = mergePolicies(owner, host.policies.model, agent.policies.model, model.policy);
    return { model, policy: { ...DEFAULT_POLICIES.model, ...set } };
  });
}

/** One attempt at a step may go through every candidate. The first one's policy governs the retries. */
export function stepPolicy(candidates: Candidate[]): FullPolicy {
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
