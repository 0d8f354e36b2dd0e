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

/** A model that a step may ask: the first choice, or a fallback. */
export interface Candidate {
  /** The name or object that the model was given as. It is the same at each step, so the circuit breaker keys on it. */
  ref: ModelRef;
  model: Model;
  policy: FullPolicy;
}

/** The run's models, or the function that chooses them at each step. */
function modelsFor(agent: AgentRuntime, request: RunRequest): AgentRuntime['models'] {
  return request.model === undefined || agent.modelsAreFixed ? agent.models : [request.model];
}

/** Returns this step's models: the first choice, and then its fallbacks. */
export async function chooseModels({ worker, agent, request, ctx }: StepContext): Promise<Candidate[]> {
  const choice = modelsFor(agent, request);
  // A side request with no model would call the model function again, without end.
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
 * Returns the policy and the throttle queue of the model activity. One attempt may try every candidate, so the timeout
 * is the sum of theirs. The rest comes from the first candidate. A model function runs only inside the activity, after
 * Temporal needs the policy, so an agent that has one gets the agent's policy.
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

const RETRY_FIELDS = ['attempts', 'initialDelay', 'backoff', 'maxDelay'] as const;

/** Whether a step waits out an outage. It does not if any policy for its models says how to retry. */
export function waitsOutOutages(worker: WorkerRuntime, agent: AgentRuntime, request: RunRequest): boolean {
  const refs = modelsFor(agent, request);
  const [first] = typeof refs === 'function' ? [] : candidatesFor(worker, agent, refs);
  const policies = [worker.policies.model, agent.policies.model, first?.model.policy];
  return !policies.some((policy) => RETRY_FIELDS.some((field) => policy?.[field] !== undefined));
}

/** Returns where a tool's calls run, and with what policy. Leave out `tool` for a call to an output tool. */
export function callDispatchOf(
  worker: WorkerRuntime,
  agent: AgentRuntime,
  tool?: ToolRuntime,
): Omit<PlannedCall, 'tool'> {
  // A toolset may have moved a local tool to another task queue.
  const kind = tool?.local && !tool.taskQueue ? 'local' : 'tool';
  const configured = mergePolicies(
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
    policy: policyOverrides({ ...DEFAULT_POLICIES[kind], ...configured }, kind),
  };
}

/**
 * Returns the fields that differ from the default policy, which are all that the workflow's history has to carry.
 * `idleTimeout` is left out, because only the activity uses it.
 */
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
