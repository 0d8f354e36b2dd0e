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
 * Makes the Temporal workflow of a flow. Export it under the flow's name. Its body is workflow code: it
 * must be deterministic, and reaches the world through `flow`, or through activities of its own.
 *
 * @param options.pinned Keeps each run on the deployment version that it began on, whatever the worker's behavior.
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
        value: await run.guard(state, () => steps.run((given) => body(context, given as FlowInput<F>))),
      };
    });
  };
  // Temporal refuses every task that a worker with no version completes with a behavior.
  const versioned = () => workflowInfo().currentDeploymentVersion?.deploymentName;
  if (options.pinned)
    setWorkflowOptions(() => (versioned() ? { versioningBehavior: 'PINNED' } : {}), workflow);
  return workflow;
}

function contextOf(steps: FlowSteps): FlowContext {
  return {
    runId: workflowInfo().workflowId,
    get usage() {
      return toUsage(steps.order.usage);
    },
    run: (agent, input) => steps.take(BUILT_IN.agent(agent), input),
    step: (name, args) => steps.take(name, args),
    checkpoint: (name, make) => steps.take(BUILT_IN.checkpoint(name), {}, make),
    sleep: (duration) => steps.sleep(duration),
    memory: (scope) => memoryOf(steps, scope),
    requestModel: (request) => steps.take(BUILT_IN.model, request),
    ask: (question, options) => steps.take(BUILT_IN.ask, { ...options, question }),
  };
}

function memoryOf(steps: FlowSteps, scope: MemoryScope | 'agent' | 'run' | undefined): Memory {
  const use = async (method: keyof Memory, ...args: unknown[]) => {
    checkUnchanged(args);
    return steps.take(BUILT_IN.memory, { scope, method, args });
  };
  return {
    get: async (key: string) => (await use('get', key)) ?? undefined,
    set: (key: string, value: unknown, options = {}) => use('set', key, value, options),
    delete: (key: string, options = {}) => use('delete', key, options),
    list: (options = {}) => use('list', options),
    history: (key: string, options = {}) => use('history', key, options),
  } as Memory;
}

/** Memory refuses what JSON would alter, and on the worker it would be too late to tell. */
function checkUnchanged(args: unknown[]): void {
  JSON.stringify(args, function (this: Record<string, unknown>, key, value: unknown) {
    const lost =
      value === undefined ? key === 'ifVersion' || Array.isArray(this) : !Object.is(this[key], value);
    const odd =
      value instanceof Map || value instanceof Set || (typeof value === 'number' && !Number.isFinite(value));
    if (lost || odd)
      throw new PerdureError(
        'unserializable',
        `Memory takes plain JSON, and "${key}" is ${String(this[key])}.`,
      );
    return value;
  });
}
