import { encodeValue } from '../../schema/encode-value.js';
import {
  anyValue,
  booleanOption,
  functionOption,
  isOneOf,
  isWholeNumber,
  mustBe,
  nameOption,
  optionsSchema,
  parseOrThrow,
  rule,
  stringOption,
} from '../../schema/options.js';
import { toCheck } from '../../schema/schema.js';
import { DEFAULT_LIMITS, type Limits } from '../loop/limits.js';
import type { EndStrategy } from '../loop/protocol.js';
import { invalidDefinition } from '../types/errors.js';
import type { ProviderTool } from '../types/model.js';
import { type ModelRef, type ModelSettings, mergeSettings } from '../types/model.js';
import { mergePolicies, type Policies } from '../types/policies.js';
import { RECOMMENDED_MODELS } from '../types/recommended-models.js';
import type { Check, InputOf, OutputOf, Schema } from '../types/schema-types.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Capability, CapabilityOptions } from './capability.js';
import type { Awaitable, RunContext } from './context.js';
import {
  type AgentOutput,
  type Output,
  type OutputChoice,
  type OutputMode,
  type OutputPlan,
  planOutput,
} from './output.js';
import { providerToolsSchema } from './provider-tools.js';
import { limitsSchema, parseWaitPolicy, settingsSchema } from './schemas.js';
import type { ToolSource } from './tool.js';
import { checkDistinct, checkSources } from './tool.js';

/** Text for the model, or a function that computes the text from the run's context. */
export type Instructions<Deps = unknown, Context = unknown> =
  string | ((ctx: RunContext<Deps, Context>) => Awaitable<string | undefined>);

/** Checks an output. The validator may throw `ModelRetry`, or return a value that replaces the output. */
export type OutputValidator<Output = unknown, Deps = unknown, Context = unknown> = (
  output: Output,
  ctx: RunContext<Deps, Context>,
  // biome-ignore lint/suspicious/noConfusingVoidType: a validator need not return anything
) => Awaitable<Output | void>;

export type OneOrMany<T> = T | readonly T[];

export type ModelChoice<Deps = unknown, Context = unknown> =
  OneOrMany<ModelRef> | ((ctx: RunContext<Deps, Context>) => Awaitable<OneOrMany<ModelRef>>);

export interface AgentOptions<ContextSchema, OutputSchema, Deps, Context = OutputOf<ContextSchema, unknown>> {
  name: string;
  /** Tells people and other agents what the agent is for. The agent's own model does not see the description. */
  description?: string;
  /** The schema of the data that each run is started with. That data is stored, so keep secrets out of it. */
  context?: ContextSchema;
  /** Makes the live objects that tools use, such as a database client. The worker calls it for each step and call. */
  deps?: (context: Context) => Awaitable<Deps>;
  /**
   * The model to use. In a list, each model is a fallback for the one before. A function chooses again at each step.
   * The default is the alias `default`, which `PERDURE_MODEL` sets.
   */
  model?: ModelChoice<NoInfer<Deps>, Context>;
  /**
   * The instructions are computed for each request, with the static ones first. They are not part of the transcript.
   */
  instructions?: OneOrMany<Instructions<NoInfer<Deps>, Context>>;
  /** A system message that is stored as the first message when the transcript is empty. */
  system?: Instructions<NoInfer<Deps>, Context>;
  tools?: readonly ToolSource<NoInfer<Deps>, Context>[];
  /**
   * A capability's tools and instructions come after the agent's own. The first capability's hooks are the outermost.
   */
  capabilities?: readonly Capability<NoInfer<Deps>, Context>[];
  /** Tools that the provider runs, such as web search. */
  providerTools?: readonly ProviderTool[];
  /**
   * The run's output: a schema, `'text'`, a result of `defineOutput`, or a list from which the model chooses. The
   * default is text.
   */
  output?: OutputSchema & NoInfer<OutputsFor<OutputSchema, Deps, Context>>;
  /**
   * How the model gives a structured output. The default is `tool`. A model that does not support the mode uses the
   * nearest mode that it does support.
   */
  outputMode?: OutputMode;
  validateOutput?: OneOrMany<OutputValidator<NoInfer<AgentOutput<OutputSchema>>, NoInfer<Deps>, Context>>;
  /** What happens to the other calls in a reply that also gives the output. `graceful` by default. */
  endStrategy?: EndStrategy;
  /** How often the model may be corrected, for each tool and for the output. Both are 1 by default. */
  corrections?: { tools?: number; output?: number };
  settings?: ModelSettings;
  limits?: Limits;
  policies?: Policies;
  /** What happens while nobody answers a wait. By default, nothing. */
  waits?: WaitPolicy;
  /** Has a run that ends in these ways undo its calls first, as `run.compensate` does. By default, none does. */
  compensateOn?: OneOrMany<'failed' | 'cancelled'>;
  /** Only another agent or a flow may start it, or hand off to it. It is not listed among a task queue's agents. */
  internal?: boolean;
}

const agentOptionsSchema = optionsSchema<AgentOptions<unknown, unknown, unknown>>({
  name: nameOption('Agent'),
  description: stringOption,
  model: anyValue,
  context: anyValue,
  deps: functionOption,
  instructions: anyValue,
  system: anyValue,
  tools: anyValue,
  capabilities: anyValue,
  providerTools: anyValue,
  output: anyValue,
  outputMode: mustBe('"tool", "native" or "prompted"', isOneOf('tool', 'native', 'prompted')),
  validateOutput: mustBe('a function', (given) =>
    listOf(given).every((each) => each === undefined || typeof each === 'function'),
  ),
  endStrategy: mustBe('"graceful", "early" or "exhaustive"', isOneOf('graceful', 'early', 'exhaustive')),
  corrections: anyValue,
  settings: anyValue,
  limits: anyValue,
  policies: anyValue,
  waits: anyValue,
  compensateOn: mustBe('"failed", "cancelled" or a list of those', (given) =>
    listOf(given).every(isOneOf('failed', 'cancelled')),
  ),
  internal: booleanOption,
});

const correctionCount = rule(
  (value) => isWholeNumber(value, 0),
  ({ owner, option, value }) =>
    `${owner}.${option} must be a whole number, 0 or more, but is ${String(value)}.`,
).nullish();
const correctionsSchema = optionsSchema<AgentRuntime['corrections']>({
  tools: correctionCount,
  output: correctionCount,
});
const policiesSchema = optionsSchema<Policies>({ model: anyValue, tool: anyValue });

/**
 * Makes it a type error to give an agent without `deps` a tool that needs them. `AgentOptions` cannot do this alone:
 * TypeScript checks `tools` once before it has inferred `deps`, so `Deps` starts as `never`, which suits every tool.
 */
export type DepsForTools<OutputSchema> =
  | { deps: unknown }
  | {
      tools?: readonly ToolSource<undefined, never>[];
      capabilities?: readonly Capability<undefined, never>[];
      output?: NoInfer<OutputsFor<OutputSchema, undefined, never>>;
    };

/** Requires each output function in `Spec` to accept the agent's deps and context. */
export type OutputsFor<Spec, Deps, Context> = Spec extends readonly unknown[]
  ? { readonly [K in keyof Spec]: OutputsFor<Spec[K], Deps, Context> }
  : Spec extends { kind: 'output' }
    ? Output<unknown, Deps, Context>
    : unknown;

/** An agent whose runs take `Context` and return `Output`. */
export interface Agent<out Context = unknown, out Output = unknown, out Deps = unknown> {
  readonly kind: 'agent';
  readonly name: string;
  /** Exists only as a type. */
  readonly '~types'?: { context: Context; output: Output; deps: Deps };
  /** @internal */
  readonly runtime: AgentRuntime;
}

/** An agent with its types erased and its defaults filled in, as the activities use it. */
export interface AgentRuntime {
  name: string;
  description?: string;
  /** The context's schema as the user gave it. It is described to callers. */
  contextSchema?: Schema;
  models: readonly ModelRef[] | ((ctx: RunContext) => Awaitable<OneOrMany<ModelRef>>);
  /** Set by `override` in a test. The agent's models then take precedence over a model that a run asks for. */
  modelsAreFixed?: boolean;
  checkContext?: Check;
  makeDeps(context: unknown): unknown;
  instructions: readonly Instructions[];
  system?: Instructions;
  /**
   * Includes the capabilities' tools. `instructions`, `providerTools` and `settings` also include those of
   * capabilities.
   */
  tools: readonly ToolSource[];
  capabilities: readonly CapabilityOptions[];
  providerTools: readonly ProviderTool[];
  output: OutputPlan;
  validators: readonly OutputValidator[];
  endStrategy: EndStrategy;
  corrections: { tools: number; output: number };
  settings: ModelSettings;
  limits: Limits;
  policies: Policies;
  waits?: WaitPolicy;
  compensateOn: readonly ('failed' | 'cancelled')[];
  internal: boolean;
  /** Set for a flow, whose steps are chosen by a workflow and not by a model. */
  flow?: FlowRuntime;
}

export interface FlowRuntime {
  /** The path of the module that exports the flow's workflow. */
  path: string;
  activities: object;
  checkOutput?: Check;
}

/**
 * Defines an agent. Nothing connects or runs until a worker serves it.
 *
 * @example
 * export const triage = defineAgent({
 *   name: 'triage',
 *   model: 'openai:gpt-6.1-sol',
 *   instructions: 'Rate how urgent the ticket is.',
 *   output: z.object({ urgency: z.enum(['low', 'high']) }),
 * });
 */
export function defineAgent<
  ContextSchema extends Schema | undefined = undefined,
  const OutputSchema extends OneOrMany<OutputChoice> | undefined = undefined,
  Deps = never,
>(
  options: AgentOptions<ContextSchema, OutputSchema, Deps> & DepsForTools<OutputSchema>,
): Agent<InputOf<ContextSchema, unknown>, AgentOutput<OutputSchema>, Deps> {
  const owner = `Agent "${options?.name}"`;
  parseOrThrow(agentOptionsSchema, options, owner);
  const {
    name,
    model = 'default',
    context,
    deps,
    outputMode = 'tool',
    endStrategy = 'graceful',
    corrections = {},
    policies = {},
  } = options;
  parseOrThrow(correctionsSchema, corrections, `${owner}: corrections`);
  const capabilities = listOf(options.capabilities).map((capability, index) =>
    capability?.kind === 'capability'
      ? capability.options
      : invalidDefinition(`${owner}: capabilities[${index}] is not a capability.`),
  );
  const parts = [options as Pick<CapabilityOptions, 'instructions' | 'providerTools'>, ...capabilities];
  const settings = encodeValue(
    mergeSettings(...capabilities.map((capability) => capability.settings), options.settings),
    `${owner}: settings`,
    { exact: true },
  );
  const limits = encodeValue(options.limits ?? {}, `${owner}: limits`, { exact: true });
  const runtime: AgentRuntime = {
    name,
    description: options.description,
    contextSchema: context,
    models: typeof model === 'function' ? (model as AgentRuntime['models']) : listOf(model),
    checkContext: context && toCheck(context, `${owner}: context`),
    makeDeps: (value) => deps?.(value as never),
    instructions: parts.flatMap((part) => listOf(part.instructions)),
    system: options.system as Instructions | undefined,
    tools: [...(listOf(options.tools) as ToolSource[]), ...capabilityTools(capabilities)],
    capabilities,
    providerTools: parseOrThrow(
      providerToolsSchema,
      parts.flatMap((part) => part.providerTools ?? []),
      `${owner}: providerTools`,
      'invalid_definition',
    ),
    output: planOutput(listOf<OutputChoice>(options.output ?? 'text'), outputMode, owner),
    validators: listOf(options.validateOutput) as OutputValidator[],
    endStrategy,
    corrections: { tools: corrections.tools ?? 1, output: corrections.output ?? 1 },
    settings: parseOrThrow(settingsSchema, settings, `${owner}: settings`, 'invalid_definition'),
    limits: {
      ...DEFAULT_LIMITS,
      ...parseOrThrow(limitsSchema, limits, `${owner}: limits`, 'invalid_definition'),
    },
    policies,
    waits: parseWaitPolicy(`${owner}: waits`, options.waits),
    compensateOn: listOf(options.compensateOn),
    internal: options.internal ?? false,
  };
  checkAgent(owner, runtime);
  return { kind: 'agent', name, runtime };
}

/** The capabilities' tools and toolsets. Each tool is marked with its capability, for errors. */
export function capabilityTools(capabilities: readonly CapabilityOptions[]): ToolSource[] {
  return capabilities.flatMap(({ name, tools }) =>
    listOf(tools).map((source) =>
      source?.kind === 'tool' ? { ...source, origin: `capability "${name}"` } : source,
    ),
  );
}

export function listOf<T>(value: OneOrMany<T> | undefined): readonly T[] {
  return value === undefined ? [] : Array.isArray(value) ? value : [value as T];
}

export function checkPolicies(owner: string, policies: Policies): void {
  parseOrThrow(policiesSchema, policies, `${owner}: policies`);
  mergePolicies(owner, policies.model, policies.tool);
}

export function checkModels(owner: string, models: readonly ModelRef[]): void {
  const isModel = (model: ModelRef) => typeof model === 'string' || typeof model?.request === 'function';
  if (models.length > 0 && models.every(isModel)) return;
  invalidDefinition(
    `${owner} needs a model: an id such as "${RECOMMENDED_MODELS.openai}", a Model, or a list of those.`,
  );
}

/** Checks the rules that apply once the capabilities, or a test's overrides, have been merged into the agent. */
export function checkAgent(owner: string, agent: AgentRuntime): void {
  if (typeof agent.models !== 'function') checkModels(owner, agent.models);
  // The capabilities' instructions are among these, so the schema for the agent's options cannot check them.
  for (const text of [...agent.instructions, agent.system]) {
    if (text !== undefined && typeof text !== 'string' && typeof text !== 'function')
      invalidDefinition(`${owner}: each of instructions and system must be a string or a function.`);
  }
  checkPolicies(owner, agent.policies);

  checkSources(owner, agent.tools);
  checkDistinct([
    ...agent.tools.flatMap((source) =>
      source.kind === 'tool' ? [{ origin: `agent "${agent.name}"`, ...source }] : [],
    ),
    ...agent.output.tools.map(({ spec }) => ({ name: spec.name, origin: 'the output' })),
  ]);
}
