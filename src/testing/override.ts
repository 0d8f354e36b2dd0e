import { type Agent, capabilityTools, checkAgent, listOf, type OneOrMany } from '../agent/define/agent.js';
import type { ToolSource } from '../agent/define/tool.js';
import { isBuiltIn } from '../agent/types/built-in-steps.js';
import type { ModelRef } from '../agent/types/model.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';

export interface Overrides<Deps> {
  /** Replaces the agent's model, and also any model that a run asks for. */
  model?: OneOrMany<ModelRef>;
  /** The deps to use. The agent's own `deps` function is never called. */
  deps?: Deps;
  /** Replaces an agent's own tools and toolsets, or a flow's steps. Capabilities keep their tools, and a flow its agents. */
  tools?: readonly ToolSource<Deps, never>[];
}

const overridesSchema = optionsSchema<Overrides<unknown>>({
  model: anyValue,
  deps: anyValue,
  tools: anyValue,
});

/**
 * Returns a copy of an agent that has the same name, with some parts replaced.
 *
 * @example
 * const offline = override(support, { model: schemaModel(), deps: { db: fakeDb } });
 */
export function override<Context, Output, Deps>(
  agent: Agent<Context, Output, Deps>,
  overrides: Overrides<NoInfer<Deps>>,
): Agent<Context, Output, Deps> {
  parseOrThrow(overridesSchema, overrides, 'override');
  const { model, deps, tools } = overrides;
  // `flow.ask`, `flow.run` and the like are tools too, but they are not the flow's own.
  const builtInSteps = agent.runtime.tools.filter((tool) => tool.kind === 'tool' && isBuiltIn(tool.name));
  const runtime = {
    ...agent.runtime,
    ...(model !== undefined && { models: listOf(model), modelsAreFixed: true }),
    ...('deps' in overrides && { makeDeps: () => deps }),
    ...(tools !== undefined && {
      tools: [...(tools as ToolSource[]), ...capabilityTools(agent.runtime.capabilities), ...builtInSteps],
    }),
  };
  checkAgent(`Agent "${agent.name}"`, runtime);
  return { ...agent, runtime };
}

/**
 * Makes every request to a real provider fail, in this process and in its child processes. It sets
 * `PERDURE_FORBID_MODEL_REQUESTS`, and returns a function that restores the variable.
 *
 * @example
 * forbidModelRequests(); // in the test runner's set-up file
 */
export function forbidModelRequests(): () => void {
  const before = process.env.PERDURE_FORBID_MODEL_REQUESTS;
  process.env.PERDURE_FORBID_MODEL_REQUESTS = '1';
  return () => {
    if (before === undefined) delete process.env.PERDURE_FORBID_MODEL_REQUESTS;
    else process.env.PERDURE_FORBID_MODEL_REQUESTS = before;
  };
}
