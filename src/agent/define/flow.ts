import { fileURLToPath } from 'node:url';
import { anyValue, checkName, mustBe, optionsSchema, parseOrThrow, rule } from '../../schema/options.js';
import { toCheck, toJsonSchema } from '../../schema/schema.js';
import { BUILT_IN } from '../types/built-in-steps.js';
import { invalidDefinition } from '../types/errors.js';
import { isObject, type Json, type JsonObject } from '../types/json.js';
import type { Memory, MemoryScope } from '../types/memory.js';
import type { Check, InputOf, OutputOf, Schema } from '../types/schema-types.js';
import { type AgentOptions, defineAgent } from './agent.js';
import type { SideRequest, ToolContext } from './context.js';
import type { Flow, FlowParts } from './flow-types.js';
import type { AnyAgent } from './run-input.js';
import { withSubAgent } from './sub-agents.js';
import { defineTool, type Tool, type ToolRuntime } from './tool.js';

export interface FlowOptions<Input, Output, Deps, Agents, Steps, Answers>
  extends Pick<
    AgentOptions<Input, undefined, Deps>,
    'description' | 'deps' | 'capabilities' | 'limits' | 'policies' | 'waits' | 'compensateOn' | 'internal'
  > {
  /** The flow's name. The `workflow` module must export the result of `flowWorkflow` under this name. */
  name: string;
  /** The module that holds the workflow, as in `new URL('./flows.ts', import.meta.url)`. */
  workflow: string | URL;
  /** The schema of the flow's input, which a run is given as its `context`. */
  input?: Input;
  output?: Output;
  agents?: Agents;
  /** Tools that the workflow calls by these names. */
  steps?: Steps & NoInfer<Record<string, Tool<Deps, OutputOf<Input, unknown>>>>;
  /** Schemas for the answers to `flow.ask`, by name. */
  answers?: Answers;
  /** The model that `flow.requestModel` uses when a request names none. */
  model?: AgentOptions<Input, undefined, Deps>['model'];
  /** Temporal activities that the workflow calls. The worker that serves the flow registers them. */
  activities?: object;
}

const namedParts = mustBe('an object, as in { writer, editor }', isObject);

/** `defineAgent` checks the options that a flow shares with an agent. */
const flowOptionsSchema = optionsSchema<FlowOptions<unknown, unknown, unknown, unknown, unknown, unknown>>({
  name: rule(
    (name) => /^[A-Za-z_]\w{0,63}$/.test(String(name)) && name !== 'agentRun',
    ({ owner }) =>
      `${owner}: the name must be one that a module can export, of up to 64 letters, digits and "_".`,
  ),
  description: anyValue,
  deps: anyValue,
  capabilities: anyValue,
  limits: anyValue,
  policies: anyValue,
  waits: anyValue,
  compensateOn: anyValue,
  internal: anyValue,
  model: anyValue,
  workflow: rule(
    (workflow) => typeof workflow === 'string' || workflow instanceof URL,
    ({ owner }) => `${owner} needs the path or URL of its workflow.`,
  ),
  input: anyValue,
  output: anyValue,
  agents: namedParts,
  steps: namedParts,
  answers: namedParts,
  activities: namedParts,
});

/**
 * Defines the worker's side of a flow: a Temporal workflow of your own that runs agents and steps.
 *
 * @example
 * export const publishing = defineFlow({
 *   name: 'publish',
 *   workflow: new URL('./flows.ts', import.meta.url),
 *   input: z.object({ topic: z.string() }),
 *   agents: { writer },
 *   steps: { post },
 * });
 */
export function defineFlow<
  Input extends Schema | undefined = undefined,
  Output extends Schema | undefined = undefined,
  Deps = never,
  Agents extends FlowParts['agents'] = Record<never, never>,
  Steps extends FlowParts['steps'] = Record<never, never>,
  Answers extends Record<string, Schema> = Record<never, never>,
>(
  options: FlowOptions<Input, Output, Deps, Agents, Steps, Answers>,
): Flow<
  InputOf<Input, unknown>,
  OutputOf<Output, unknown>,
  Deps,
  {
    input: OutputOf<Input, unknown>;
    output: InputOf<Output, unknown>;
    agents: Agents;
    steps: Steps;
    answers: { [Name in keyof Answers]: OutputOf<Answers[Name], unknown> };
  }
> {
  const owner = `Flow "${options?.name}"`;
  parseOrThrow(flowOptionsSchema, options, owner);
  const {
    workflow,
    input,
    output,
    agents = {},
    steps = {},
    answers = {},
    activities = {},
    ...shared
  } = options;
  for (const [name, schema] of Object.entries<Schema>(answers))
    toJsonSchema(schema, `${owner}: answers.${name}`);

  // Each of the flow's agents has its own limit on requests, so the flow has none by default.
  const limits = { requests: null, ...options.limits };
  const base = defineAgent({ ...shared, limits, context: input } as AgentOptions<
    Schema,
    undefined,
    unknown
  > & { deps: unknown });
  const tools = [
    ...Object.entries<Tool>(steps).map(([name, tool]) => {
      checkName('Tool', name);
      return tool?.kind === 'tool'
        ? renamed(name, tool)
        : invalidDefinition(`${owner}: steps.${name} was not made by defineTool.`);
    }),
    ...Object.entries<AnyAgent>(agents).map(([name, agent]) => {
      if (agent?.kind !== 'agent')
        invalidDefinition(`${owner}: agents.${name} was not made by defineAgent or defineFlow.`);
      return withSubAgent(
        agent,
        builtInStep(BUILT_IN.agent(name), (args, ctx) => ctx.control.delegate(agent.name, () => args), {
          local: true,
          checkEdit: () => objectWith('output'),
        }),
      );
    }),
    builtInStep(BUILT_IN.model, (args, ctx) => ctx.requestModel(args as SideRequest), {
      internal: true,
      checkEdit: () => objectWith('text'),
    }),
    builtInStep(BUILT_IN.memory, memoryStep, { local: true }),
    builtInStep(BUILT_IN.ask, askStep(owner, answers), {
      local: true,
      internal: true,
      checkEdit: ({ answer }) =>
        toCheck((answers as Record<string, Schema>)[String(answer)] ?? { type: 'string' }, owner),
    }),
  ];
  const path = String(workflow).startsWith('file:') ? fileURLToPath(workflow) : String(workflow);
  const flow = { path, activities, checkOutput: output && toCheck(output, `${owner}: output`) };
  return { kind: 'agent', name: base.name, runtime: { ...base.runtime, tools, flow } };
}

type Execute = (args: JsonObject, ctx: ToolContext) => unknown;

function askStep(owner: string, answers: Record<string, Schema>): Execute {
  return ({ question, answer, ...policy }, ctx) => {
    if (answer !== undefined && !Object.hasOwn(answers, String(answer)))
      invalidDefinition(`${owner} has no "${answer}" among its answers.`);
    return ctx.ask(question as string, { ...policy, schema: answers[String(answer)] });
  };
}

const memoryStep: Execute = ({ scope, method, args }, ctx) => {
  const memory = ctx.memory(scope as MemoryScope);
  return Reflect.apply(memory[method as keyof Memory], memory, args as Json[]);
};

function objectWith(property: string): Check {
  return toCheck({ type: 'object', required: [property] }, 'The result');
}

function builtInStep(name: string, execute: Execute, overrides: Partial<ToolRuntime>): Tool {
  return renamed(name, defineTool({ name: 'step', input: { type: 'object' }, execute }), overrides);
}

function renamed(name: string, { runtime }: Tool, overrides?: Partial<ToolRuntime>): Tool {
  return { kind: 'tool', name, runtime: { ...runtime, ...overrides, spec: { ...runtime.spec, name } } };
}
