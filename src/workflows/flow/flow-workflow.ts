import { setWorkflowOptions, workflowInfo } from '@temporalio/workflow';
import type { AnyFlow, FlowContext, FlowInput, FlowOutput } from '../../agent/define/flow-types.js';
import { BUILT_IN } from '../../agent/types/built-in-steps.js';
import { PerdureError } from '../../agent/types/errors.js';
import { isObject, type Json } from '../../agent/types/json.js';
import type { Memory, MemoryScope } from '../../agent/types/memory.js';
import { toUsage } from '../../agent/types/usage.js';
import type { AgentRunResult } from '../definitions.js';
import { RunWorkflow } from '../run-workflow.js';
import { FlowSteps } from './flow-steps.js';

/**
 * Creates the Temporal workflow of a flow. Export the result under the flow's name. The body is workflow code: it must
 * be deterministic, and it reaches the outside world only through `flow` or through its own activities.
 *
 * @param options.pinned Keeps each run on the deployment version that it began on, whatever the worker's behavior.
 *
 * @example
 * export const publish = flowWorkflow<typeof publishing>(async (flow, { topic }) => {
 *   const { output: draft } = await flow.run('writer', { prompt: topic });
 *   return flow.step('post', { text: draft });
 * });
 */
export function flowWorkflow<F extends AnyFlow>(
  body: (flow: FlowContext<F>, input: FlowInput<F>) => Promise<FlowOutput<F>>,
  options: { pinned?: boolean } = {},
): (input?: { context?: Json }) => Promise<AgentRunResult> {
  const workflow = (input?: { context?: Json }) => {
    const run = new RunWorkflow({ agent: workflowInfo().workflowType, ...(isObject(input) && input) });
    return run.run(async ({ state, flow }) => {
      if (!flow) throw new PerdureError('flow_failed', `"${run.input.agent}" is an agent, and not a flow.`);
      const steps = new FlowSteps(run);
      const context = contextOf(steps) as FlowContext<F>;
      return {
        value: await run.guard(state, () =>
          steps.run((flowInput) => body(context, flowInput as FlowInput<F>)),
        ),
      };
    });
  };
  // Temporal rejects a workflow task that has a versioning behavior if its worker has no deployment version.
  const isVersioned = () => workflowInfo().currentDeploymentVersion?.deploymentName;
  if (options.pinned)
    setWorkflowOptions(() => (isVersioned() ? { versioningBehavior: 'PINNED' } : {}), workflow);
  return workflow;
}

function contextOf(steps: FlowSteps): FlowContext {
  return {
    runId: workflowInfo().workflowId,
    get usage() {
      return toUsage(steps.order.usage);
    },
    run: (agent, input) => steps.call(BUILT_IN.agent(agent), input),
    step: (name, args) => steps.call(name, args),
    checkpoint: (name, compute) => steps.call(BUILT_IN.checkpoint(name), {}, compute),
    sleep: (duration) => steps.sleep(duration),
    memory: (scope) => memoryOf(steps, scope),
    requestModel: (request) => steps.call(BUILT_IN.model, request),
    ask: (question, options) => steps.call(BUILT_IN.ask, { ...options, question }),
  };
}

function memoryOf(steps: FlowSteps, scope: MemoryScope | 'agent' | 'run' | undefined): Memory {
  const callMemory = async (method: keyof Memory, ...args: unknown[]) => {
    checkPlainJson(args);
    return steps.call(BUILT_IN.memory, { scope, method, args });
  };
  return {
    get: async (key: string) => (await callMemory('get', key)) ?? undefined,
    set: (key: string, value: unknown, options = {}) => callMemory('set', key, value, options),
    delete: (key: string, options = {}) => callMemory('delete', key, options),
    list: (options = {}) => callMemory('list', options),
    history: (key: string, options = {}) => callMemory('history', key, options),
  } as Memory;
}

/** Rejects values that JSON would alter. The activity cannot check this, because it receives them as JSON. */
function checkPlainJson(args: unknown[]): void {
  JSON.stringify(args, function (this: Record<string, unknown>, key, value: unknown) {
    const altered =
      value === undefined ? key === 'ifVersion' || Array.isArray(this) : !Object.is(this[key], value);
    const unsupported =
      value instanceof Map || value instanceof Set || (typeof value === 'number' && !Number.isFinite(value));
    if (altered || unsupported)
      throw new PerdureError(
        'unserializable',
        `Memory takes plain JSON, and "${key}" is ${String(this[key])}.`,
      );
    return value;
  });
}
