import { type AgentRuntime, checkModels, listOf } from '../../agent/define/agent.js';
import type { RunContext } from '../../agent/define/context.js';
import type { RunRequest } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { PlannedCall } from '../../agent/loop/protocol.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { Model, ModelRef } from '../../agent/types/model.js';
import { DEFAULT_POLICIES, type FullPolicy, mergePolicies } from '../../agent/types/policies.js';
import { expandAliases } from '../../models/aliases.js';
import { resolveModel } from '../../models/resolve.js';
import type { StepContext } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { callUserCode } from '../user-code/errors.js';

export interface Candidate {
  /** What the model was named by, which is the same from step to step. */
  ref: ModelRef;
  model: Model;
  policy: FullPolicy;
}

/** The run's models, or the function that chooses them at each step. */
function modelsFor(agent: AgentRuntime, request: RunRequest): AgentRuntime['models'] {
  return request.model === undefined || agent.modelsAreFixed ? agent.models : [request.model];
}

/** This step's models, in the order given. */
export async function chooseModels({ worker, agent, request, ctx }: StepContext): Promise<Candidate[]> {
  const choice = modelsFor(agent, request);
  const requestModel: RunContext['requestModel'] = async (side) =>
    side?.model
      ? ctx.requestModel(side)
      : invalidDefinition('A model function must name a model when it calls requestModel.');
  const refs =
    typeof choice === 'function'
      ? listOf(await callUserCode('The model function', ctx.signal, () => choice({ ...ctx, requestModel })))
      : choice;
  checkModels(`Step ${ctx.step} of agent "${agent.name}"`, refs);
  return candidatesFor(worker, agent, refs);
}

export function candidatesFor(
  worker: WorkerRuntime,
  agent: AgentRuntime,
  refs: readonly ModelRef[],
): Candidate[] {
  return expandAliases(refs, worker.aliases).map((ref) => {
    const model = resolveModel(ref);
    return { ref, model, policy: modelPolicy(worker, agent, model) };
  });
}

function modelPolicy(worker: WorkerRuntime, agent: AgentRuntime, model?: Model): FullPolicy {
  const owner = `Model "${model?.provider}:${model?.name}"`;
  return {
    ...DEFAULT_POLICIES.model,
    ...mergePolicies(owner, worker.policies.model, agent.policies.model, model?.policy),
  };
}

/**
 * One attempt at a step may go through every candidate, and the first one's policy governs the retries.
 * Temporal needs it before a function could choose the model, so there the agent's policy governs.
 */
export function modelDispatchOf(
  worker: WorkerRuntime,
  agent: AgentRuntime,
  request: RunRequest,
): { policy: FullPolicy; lane?: string } {
  const refs = modelsFor(agent, request);
  if (typeof refs === 'function') return { policy: modelPolicy(worker, agent) };
  const candidates = candidatesFor(worker, agent, refs);
  const timeout = candidates.reduce((sum, { policy }) => sum + policy.timeout, 0);
  const [first] = candidates;
  return {
    policy: { ...DEFAULT_POLICIES.model, ...first?.policy, timeout },
    lane: worker.throttleQueues.ofModel(first?.model),
  };
}

/** Where and by what policy a tool's calls run. With no tool, those to the agent's output tools. */
export function callDispatchOf(
  worker: WorkerRuntime,
  agent: AgentRuntime,
  tool?: ToolRuntime,
): Omit<PlannedCall, 'tool'> {
  // A toolset may have moved a local tool to another task queue.
  const kind = tool?.local && !tool.taskQueue ? 'local' : 'tool';
  const set = mergePolicies(
    `Tool "${tool?.spec.name}"`,
    worker.policies.tool,
    agent.policies.tool,
    tool?.policy,
  );
  return {
    local: kind === 'local' || undefined,
    taskQueue: tool?.taskQueue,
    lane: tool && !tool.taskQueue ? worker.throttleQueues.ofTool(tool.spec.name) : undefined,
    sequential: tool?.sequential || undefined,
    policy: policyOverrides({ ...DEFAULT_POLICIES[kind], ...set }, kind),
  };
}

/** The part of a policy that history has to carry. */
export function policyOverrides(
  policy: FullPolicy,
  kind: keyof typeof DEFAULT_POLICIES,
): Partial<FullPolicy> | undefined {
  const defaults: Record<string, number> = DEFAULT_POLICIES[kind];
  const changed = Object.entries(policy).filter(
    ([field, value]) => field !== 'idleTimeout' && value !== defaults[field],
  );
  return changed.length ? Object.fromEntries(changed) : undefined;
}
