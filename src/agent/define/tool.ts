import { toCheck, toJsonSchema, toModelCheck } from '../../schema/schema.js';
import { invalidDefinition } from '../types/errors.js';
import { isObject, type JsonObject } from '../types/json.js';
import type { ToolSpec } from '../types/model.js';
import { mergePolicies, type Policy } from '../types/policies.js';
import type { Check, InputOf, OutputOf, Schema } from '../types/schema-types.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Agent } from './agent.js';
import type { Awaitable, RunContext, ToolContext } from './context.js';
import {
  anyValue,
  approvalOption,
  booleanOption,
  countOption,
  nameOption,
  optionsSchema,
  rule,
  stringOption,
} from './options.js';
import { type Asks, asksWith, type Outlined } from './outline.js';
import { parseOrThrow, parseWaitPolicy } from './schemas.js';

export interface ToolOptions<Input, Deps, Context, Result, Returned = Result> {
  name: string;
  description?: string;
  /** Must describe an object. Left out, the tool takes no arguments. */
  input?: Input;
  /** Checks what `execute` returns. A result that does not fit fails the run. */
  output?: Schema & { readonly '~standard'?: { readonly types?: { readonly input: Result } | undefined } };
  /** Whether a person must approve the call first. */
  approval?:
    | boolean
    | ((args: OutputOf<Input, JsonObject>, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** For the waits of this tool's calls. It is laid over the agent's. */
  waits?: WaitPolicy;
  /** Never start a call twice. The default is true when the tool has an approval rule. */
  once?: boolean;
  /** Run as a Temporal local activity: quicker, for work that takes well under a second. */
  local?: boolean;
  /** Run alone, after the calls before it in the reply and before those after it. */
  sequential?: boolean;
  /** How many steps in a row the model may get this tool's call wrong. */
  corrections?: number;
  /** Whether the provider must enforce the input schema. Left out, it does so when the schema allows. */
  strict?: boolean;
  policy?: Policy;
  /** The task queue whose workers run the call. They need this agent and the same store. */
  taskQueue?: string;
  execute(args: OutputOf<Input, JsonObject>, ctx: ToolContext<Deps, Context>): Awaitable<Returned>;
}

const toolOptionsSchema = optionsSchema<ToolOptions<unknown, unknown, unknown, unknown>>({
  name: nameOption('Tool'),
  description: stringOption,
  input: anyValue,
  output: anyValue,
  execute: rule(
    (value) => typeof value === 'function',
    ({ owner }) => `${owner} needs an execute function.`,
  ),
  approval: approvalOption,
  once: booleanOption,
  local: booleanOption,
  sequential: booleanOption,
  corrections: countOption,
  strict: booleanOption,
  policy: anyValue,
  taskQueue: stringOption,
  waits: anyValue,
});

/** A tool that something outside the worker runs, such as a browser. Each call opens a `result` wait. */
export type ExternalToolOptions<Input, Deps, Context> = { external: true } & Pick<
  ToolOptions<Input, Deps, Context, unknown>,
  'name' | 'description' | 'input' | 'output' | 'approval' | 'waits' | 'sequential' | 'corrections' | 'strict'
>;

/** A tool that needs `Deps` and `Context` from its agent. */
export interface Tool<in Deps = unknown, in Context = unknown, Args = unknown, Result = unknown> {
  readonly kind: 'tool';
  readonly name: string;
  /** Exists only as a type. With `object` in the union, tools that take and give different things are one type. */
  readonly '~types'?: { args: Args; result: Result } | object;
  /** Exists only as a type. */
  readonly '~needs'?: (deps: Deps, context: Context) => void;
  /** @internal */
  readonly runtime: ToolRuntime;
  /**
   * Where it comes from, for errors.
   * @internal
   */
  readonly origin?: string;
  /**
   * It can be called, but is not sent to the model.
   * @internal
   */
  readonly hidden?: boolean;
}

/** A source of tools that is asked again at each step, such as an MCP server. */
export interface Toolset<in Deps = unknown, in Context = unknown> {
  readonly kind: 'toolset';
  /** Names the source in errors. */
  readonly name: string;
  /** Exists only as a type. */
  readonly '~needs'?: (deps: Deps, context: Context) => void;
  /**
   * Its tools, where anything is known of them before a run.
   * @internal
   */
  readonly outline?: readonly Outlined[];
  /** @internal */
  list(ctx: RunContext, scope: ToolsetScope): Promise<Listing>;
}

export type ToolSource<Deps = unknown, Context = unknown> = Tool<Deps, Context> | Toolset<Deps, Context>;

/** What a toolset offers at one step. */
export interface Listing {
  tools: Tool[];
  instructions: string[];
}

/** What a worker lends a toolset. */
export interface ToolsetScope {
  /** The worker's one instance for `key`, made on first use and closed when the worker stops. */
  shared<T extends { close(): Promise<void> }>(key: object, create: () => T): T;
  /** Adds a warning to the run's events. */
  warn(message: string): void;
  /** Lists a toolset that is inside this one. */
  list(toolset: Toolset, ctx: RunContext): Promise<Listing>;
}

/** A tool with its types erased, as the activities use it. */
export interface ToolRuntime {
  spec: ToolSpec;
  checkArgs: Check;
  checkResult?: Check;
  /** For a flow's own steps: checks a result that a fork gives the call with these arguments. */
  checkEdit?: (args: JsonObject) => Check;
  /** What `checkResult` accepts, for whoever is to supply a deferred result. */
  resultSchema?: JsonObject;
  needsApproval(args: unknown, ctx: RunContext): Awaitable<unknown>;
  /** What `needsApproval` comes to, as far as that shows without a call. */
  asks: Asks;
  execute(args: unknown, ctx: ToolContext): unknown;
  once: boolean;
  /** Whether the tool's author set `once`, so that a toolset's approval rule leaves it be. */
  onceIsChosen: boolean;
  taskQueue?: string;
  local: boolean;
  sequential: boolean;
  corrections?: number;
  policy?: Policy;
  waits?: WaitPolicy;
  /** The agent that it delegates or hands off to, which a worker then serves too. */
  agent?: Agent;
  /** It changes only the run itself, so a fork that uses recorded results runs it all the same. */
  internal?: boolean;
  /** The run's caller has offered it, and it is not one of the agent's. */
  offered?: true;
}

/**
 * Defines a function that a model can call. To use an agent's deps, annotate `ctx`.
 *
 * @example
 * const lookUp = defineTool({
 *   name: 'look_up',
 *   input: z.object({ orderId: z.string() }),
 *   execute: ({ orderId }, ctx: ToolContext<{ db: Db }>) => ctx.deps.db.order(orderId),
 * });
 */
export function defineTool<
  Input extends Schema | undefined = undefined,
  Deps = unknown,
  Context = unknown,
  Result = unknown,
  Returned extends Result = Result,
>(
  given: ToolOptions<Input, Deps, Context, Result, Returned> | ExternalToolOptions<Input, Deps, Context>,
): Tool<NoInfer<Deps>, NoInfer<Context>, InputOf<Input, Record<string, never>>, NoInfer<Returned>> {
  const owner = `Tool "${given?.name}"`;
  const options = (isObject(given) && 'external' in given ? deferring(owner, given) : given) as ToolOptions<
    Input,
    Deps,
    Context,
    Result
  >;
  parseOrThrow(toolOptionsSchema, options, owner);
  if (options.local && options.taskQueue)
    invalidDefinition(`${owner} cannot be both local and on another task queue.`);
  mergePolicies(owner, options.policy);

  const { name, description, strict, output, approval = false } = options;
  const input = options.input ?? { type: 'object', properties: {} };
  const parameters = toJsonSchema(input, `${owner}: input`);
  if (parameters.type !== undefined && parameters.type !== 'object') {
    invalidDefinition(`${owner}: input must describe an object, as in z.object({ … }).`);
  }
  const runtime: ToolRuntime = {
    spec: { name, description, parameters, strict },
    checkArgs: toModelCheck(input, `${owner}: input`),
    checkResult: output && toCheck(output, `${owner}: output`),
    needsApproval: (args, ctx) =>
      typeof approval === 'function' ? approval(args as never, ctx as never) : approval,
    asks: asksWith(approval),
    execute: (args, ctx) => options.execute(args as never, ctx as never),
    once: options.once ?? approval !== false,
    onceIsChosen: options.once !== undefined,
    taskQueue: options.taskQueue,
    resultSchema: output && describeResult(output, owner),
    local: options.local ?? false,
    sequential: options.sequential ?? false,
    corrections: options.corrections,
    policy: options.policy,
    waits: parseWaitPolicy(`${owner}: waits`, options.waits),
  };
  return { kind: 'tool', name, runtime };
}

function deferring(owner: string, { external, ...options }: Record<string, unknown>): object {
  if (external !== true || 'execute' in options)
    invalidDefinition(`${owner} takes either execute, or external: true.`);
  return { ...options, once: false, execute: (_: unknown, ctx: ToolContext) => ctx.defer() };
}

/** A result may be of a type that JSON Schema lacks, such as a Date. It is still checked, but not described. */
function describeResult(output: Schema, owner: string): JsonObject | undefined {
  try {
    return toJsonSchema(output, owner) as JsonObject;
  } catch {
    return undefined;
  }
}
