import {
  anyValue,
  approvalOption,
  booleanOption,
  countOption,
  functionOption,
  nameOption,
  optionsSchema,
  parseOrThrow,
  rule,
  stringOption,
} from '../../schema/options.js';
import { toCheck, toJsonSchema, toModelCheck } from '../../schema/schema.js';
import type { ApproverRule } from '../types/approvers.js';
import { invalidDefinition } from '../types/errors.js';
import type { Json, JsonSchema } from '../types/json.js';
import { isObject, type JsonObject } from '../types/json.js';
import type { ToolSpec } from '../types/model.js';
import { mergePolicies, type Policy } from '../types/policies.js';
import type { Check, InputOf, OutputOf, Schema } from '../types/schema-types.js';
import type { Stored } from '../types/stored.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Agent } from './agent.js';
import { type ApproversOption, toApproversFunction } from './approvers.js';
import type { Awaitable, CompensationContext, RunContext, ToolContext } from './context.js';
import { parseWaitPolicy } from './schemas.js';

export interface ToolOptions<Input, Deps, Context, Result, Returned = Result> {
  name: string;
  description?: string;
  /** The schema of the arguments, which must describe an object. Without it, the tool takes no arguments. */
  input?: Input;
  /** Checks what `execute` returns. A result that does not fit fails the run. */
  output?: Schema & { readonly '~standard'?: { readonly types?: { readonly input: Result } | undefined } };
  /** Whether a person must approve the call first. The default is true if the tool has `approvers`. */
  approval?:
    | boolean
    | ((args: OutputOf<Input, JsonObject>, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** Who may approve the call, and how many of them must. */
  approvers?: ApproversOption<OutputOf<Input, JsonObject>, Deps, Context>;
  /** Tells approvers in plain words what the call would do. */
  summary?: (args: OutputOf<Input, JsonObject>, ctx: RunContext<Deps, Context>) => Awaitable<string>;
  /** The policy for the waits of this tool's calls. It overrides the agent's policy, field by field. */
  waits?: WaitPolicy;
  /** Never starts a call twice, even after a crash. The default is true when the tool has an approval rule. */
  once?: boolean;
  /** Runs the call as a Temporal local activity, which is quicker. Use it for work that takes well under a second. */
  local?: boolean;
  /** Runs the call alone: after the reply's earlier calls, and before its later ones. */
  sequential?: boolean;
  /** How many steps in a row the model may get this tool's call wrong. */
  corrections?: number;
  /** Whether the provider must enforce the input schema. By default, it does whenever the schema allows that. */
  strict?: boolean;
  policy?: Policy;
  /** The task queue whose workers run the call. Those workers must serve this agent and use the same store. */
  taskQueue?: string;
  execute(args: OutputOf<Input, JsonObject>, ctx: ToolContext<Deps, Context>): Awaitable<Returned>;
  /** Undoes a call that has succeeded, when its run is compensated. `result` is what `execute` returned, as it was stored. */
  compensate?(
    args: OutputOf<Input, JsonObject>,
    result: NoInfer<Stored<Returned>>,
    ctx: CompensationContext<Deps, Context>,
  ): unknown;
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
  compensate: functionOption,
  approval: approvalOption,
  approvers: anyValue,
  summary: functionOption,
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
export type ExternalToolOptions<Input, Deps, Context, Returned = unknown> = { external: true } & Pick<
  ToolOptions<Input, Deps, Context, unknown, Returned>,
  | 'name'
  | 'description'
  | 'input'
  | 'output'
  | 'approval'
  | 'approvers'
  | 'summary'
  | 'waits'
  | 'sequential'
  | 'corrections'
  | 'strict'
  | 'compensate'
>;

/** A tool that needs `Deps` and `Context` from its agent. */
export interface Tool<in Deps = unknown, in Context = unknown, Args = unknown, Result = unknown> {
  readonly kind: 'tool';
  readonly name: string;
  /**
   * Exists only as a type. The `object` in the union lets tools with different arguments and results share one list.
   */
  readonly '~types'?: { args: Args; result: Result } | object;
  /** Exists only as a type. */
  readonly '~needs'?: (deps: Deps, context: Context) => void;
  /** @internal */
  readonly runtime: ToolRuntime;
  /**
   * The toolset, capability or action that the tool comes from, for errors.
   * @internal
   */
  readonly origin?: string;
  /**
   * A hidden tool can be called, but is not described to the model.
   * @internal
   */
  readonly hidden?: boolean;
}

/** A source of tools, such as an MCP server, whose tools are listed again at each step. */
export interface Toolset<in Deps = unknown, in Context = unknown> {
  readonly kind: 'toolset';
  /** Names the source in errors. */
  readonly name: string;
  /** Exists only as a type. */
  readonly '~needs'?: (deps: Deps, context: Context) => void;
  /**
   * The toolset's tools, as far as they are known before a run.
   * @internal
   */
  readonly outline?: readonly ToolOutline[];
  /** @internal */
  list(ctx: RunContext, scope: ToolsetScope): Promise<ToolListing>;
}

/** An item of an agent's `tools`: a tool or a toolset. */
export type ToolSource<Deps = unknown, Context = unknown> = Tool<Deps, Context> | Toolset<Deps, Context>;

/** What a toolset offers at one step. */
export interface ToolListing {
  tools: Tool[];
  instructions: string[];
}

/** The worker's services that a toolset can use while it lists its tools. */
export interface ToolsetScope {
  /** The worker's one instance for `key`, made on first use and closed when the worker stops. */
  shared<T extends { close(): Promise<void> }>(key: object, create: () => T): T;
  /** Adds a warning to the run's events. */
  warn(message: string): void;
  /** Lists a toolset that is inside this one. */
  list(toolset: Toolset, ctx: RunContext): Promise<ToolListing>;
}

/** A tool with its types erased, as the activities use it. */
export interface ToolRuntime {
  spec: ToolSpec;
  checkArgs: Check;
  checkResult?: Check;
  /** For a flow's built-in steps: makes the check for a result that a fork supplies for a call with these arguments. */
  checkEdit?: (args: JsonObject) => Check;
  /** The JSON Schema of what `checkResult` accepts. It is shown to whoever supplies a deferred result. */
  resultSchema?: JsonObject;
  needsApproval(args: unknown, ctx: RunContext): Awaitable<unknown>;
  /** Summarizes `needsApproval`, as far as that is possible without a call. */
  approvalMode: ApprovalMode;
  /** Gives the rules for a call's approvers, with those of the toolsets around the tool. `own` replaces the tool's own. */
  approvers?(args: unknown, ctx: RunContext, own?: ApproverRule[]): Promise<ApproverRule[]>;
  summarize?(args: unknown, ctx: RunContext): unknown;
  execute(args: unknown, ctx: ToolContext): unknown;
  compensate?(args: unknown, result: Json, ctx: CompensationContext): unknown;
  once: boolean;
  /** Whether the tool's author set `once`. If so, a toolset's approval rule does not change it. */
  onceIsChosen: boolean;
  taskQueue?: string;
  local: boolean;
  sequential: boolean;
  corrections?: number;
  policy?: Policy;
  waits?: WaitPolicy;
  /** The agent that the tool delegates or hands off to. A worker that serves the tool serves that agent too. */
  agent?: Agent;
  /** The tool affects only the run itself, so it runs even in a fork that uses recorded results. */
  internal?: boolean;
  /** The tool is not one of the agent's. The run's caller offered it with `offerTools`. */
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
  given:
    | ToolOptions<Input, Deps, Context, Result, Returned>
    | ExternalToolOptions<Input, Deps, Context, Returned>,
): Tool<NoInfer<Deps>, NoInfer<Context>, InputOf<Input, Record<string, never>>, NoInfer<Returned>> {
  const owner = `Tool "${given?.name}"`;
  const options = (
    isObject(given) && 'external' in given ? toDeferringTool(owner, given) : given
  ) as ToolOptions<Input, Deps, Context, Result>;
  parseOrThrow(toolOptionsSchema, options, owner);
  if (options.local && options.taskQueue)
    invalidDefinition(`${owner} cannot be both local and on another task queue.`);
  mergePolicies(owner, options.policy);

  const { name, description, strict, output, approvers, approval = approvers !== undefined } = options;
  const approversOf = toApproversFunction(`${owner}: approvers`, approvers);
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
    approvalMode: combineApproval(approval),
    approvers:
      approvers === undefined ? undefined : async (args, ctx, own) => own ?? approversOf(args as never, ctx),
    summarize: options.summary as ToolRuntime['summarize'],
    execute: (args, ctx) => options.execute(args as never, ctx as never),
    compensate: options.compensate?.bind(options) as ToolRuntime['compensate'],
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

function toDeferringTool(owner: string, { external, ...options }: Record<string, unknown>): object {
  if (external !== true || 'execute' in options)
    invalidDefinition(`${owner} takes either execute, or external: true.`);
  return { ...options, once: false, execute: (_: unknown, ctx: ToolContext) => ctx.defer() };
}

/** Returns undefined for a type that JSON Schema lacks, such as a Date. Such a result is still checked. */
function describeResult(output: Schema, owner: string): JsonObject | undefined {
  try {
    return toJsonSchema(output, owner) as JsonObject;
  } catch {
    return undefined;
  }
}

/**
 * Whether a tool's calls need approval. `sometimes` means that a rule decides for each call, and undefined means never.
 */
export type ApprovalMode = 'always' | 'sometimes' | undefined;

/** What is known about a tool before a run. */
export interface ToolOutline {
  name: string;
  /** The entry stands for a whole toolset, whose tools are known only during a run. */
  unlisted?: true;
  approvalMode?: ApprovalMode;
  /** A rule says who may approve the tool's calls, or some of them. */
  hasApprovers?: true;
  parameters?: JsonSchema;
  /** The agent that the tool delegates or hands off to. */
  agent?: Agent;
}

/** The approval mode that results from adding `rule` to a tool whose mode was `before`. */
export function combineApproval(rule: unknown, before?: ApprovalMode): ApprovalMode {
  if (rule === true || before === 'always') return 'always';
  return rule ? 'sometimes' : before;
}

export function checkSources(owner: string, sources: unknown): asserts sources is readonly ToolSource[] {
  if (!Array.isArray(sources)) invalidDefinition(`${owner}: tools must be a list.`);
  const invalidIndex = sources.findIndex((source) => source?.kind !== 'tool' && source?.kind !== 'toolset');
  if (invalidIndex >= 0)
    invalidDefinition(
      `${owner}: tools[${invalidIndex}] was not made by defineTool, defineToolset or mcpServer.`,
    );
}

/**
 * Throws if two tools have the same name.
 * @internal
 */
export function checkDistinct(tools: readonly Pick<Tool, 'name' | 'origin'>[]): void {
  const origins = new Map<string, string | undefined>();
  for (const { name, origin } of tools) {
    if (origins.has(name)) {
      invalidDefinition(
        `Two tools are named "${name}": one from ${origins.get(name)} and one from ${origin}. Give one a prefix.`,
      );
    }
    origins.set(name, origin);
  }
}
