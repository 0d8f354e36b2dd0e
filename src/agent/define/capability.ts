import type { Failure } from '../types/errors.js';
import type { RunEvent } from '../types/events.js';
import type { Json } from '../types/json.js';
import type { FilePart, UserMessage } from '../types/messages.js';
import type { ModelReply, ModelRequest, ModelSettings, ProviderTool } from '../types/model.js';
import type { Wait } from '../types/waits.js';
import type { Instructions, OneOrMany } from './agent.js';
import type { Awaitable, RunContext, ToolContext } from './context.js';
import { anyValue, functionOption, isNonEmptyString, optionsSchema, rule } from './options.js';
import { parseOrThrow } from './schemas.js';
import type { ToolSource } from './tool.js';

// biome-ignore lint/suspicious/noConfusingVoidType: a hook that returns nothing leaves things as they are
export type OrUnchanged<T> = Awaitable<T | void>;

/** Code that runs around one kind of work, in this order: `before`, `around`, then `onError` or `after`. */
export interface Hooks<In, Out, Ctx> {
  before?: (input: In, ctx: Ctx) => OrUnchanged<In>;
  /** Calls `next` to do the work: once, more often, or not at all. */
  around?: (input: In, next: (input: In) => Promise<Out>, ctx: Ctx) => Awaitable<Out>;
  after?: (output: Out, input: In, ctx: Ctx) => OrUnchanged<Out>;
  /** May return an outcome to use in place of the error. */
  onError?: (error: unknown, input: In, ctx: Ctx) => OrUnchanged<Out>;
}

export interface ToolCall {
  /** A hook cannot change it. */
  readonly tool: string;
  args: Json;
}

export interface ToolResult {
  outcome: 'success' | 'correction' | 'failed';
  content: Json;
  files?: FilePart[];
}

export interface ModelContext<Deps = unknown, Context = unknown> extends RunContext<Deps, Context> {
  /** The fewest tokens that any of this step's models can take in, if that is known. */
  contextWindow(): Promise<number | undefined>;
}

export type RunEnd = { output: Json; error?: undefined } | { output?: undefined; error: Failure };

export interface CapabilityOptions<Deps = unknown, Context = unknown> {
  /** Names it in errors. */
  name: string;
  tools?: readonly ToolSource<Deps, Context>[];
  providerTools?: readonly ProviderTool[];
  instructions?: OneOrMany<Instructions<Deps, Context>>;
  /** The agent's own settings are laid over these. */
  settings?: ModelSettings;
  model?: Hooks<ModelRequest, ModelReply, ModelContext<Deps, Context>>;
  tool?: Hooks<ToolCall, ToolResult, ToolContext<Deps, Context>>;
  /** From the value that the model gave to the run's output. */
  output?: Hooks<Json, Json, RunContext<Deps, Context>>;
  /** Before the first request. */
  onRunStart?: (ctx: RunContext<Deps, Context>) => unknown;
  /** Before a message that was sent to the run enters its transcript. Throwing `StopRun` keeps it out. */
  onMessage?: (message: UserMessage, ctx: RunContext<Deps, Context>) => unknown;
  /** When the run's end is settled. It cannot change that end. */
  onRunEnd?: (end: RunEnd, ctx: RunContext<Deps, Context>) => unknown;
  /**
   * When the run or a sub-agent opens a wait, and at each reminder, which counts from 1. It is retried until
   * it passes or the wait has closed, and the wait can be decided meanwhile.
   */
  onWait?: (wait: Wait, ctx: RunContext<Deps, Context> & { reminder: number }) => unknown;
  /** Gets each of the run's events, in order and at least once, beside the run and not in its way. */
  onEvent?: (event: RunEvent, run: { runId: string; agent: string }) => unknown;
}

/** Tools, instructions, settings and hooks that agents take on as one unit. */
export interface Capability<in Deps = unknown, in Context = unknown> {
  readonly kind: 'capability';
  readonly name: string;
  /** Exists only as a type. */
  readonly '~needs'?: (deps: Deps, context: Context) => void;
  /** @internal */
  readonly options: CapabilityOptions;
}

const capabilityOptionsSchema = optionsSchema<CapabilityOptions>({
  name: rule(isNonEmptyString, 'A capability needs a name.'),
  tools: anyValue,
  providerTools: anyValue,
  instructions: anyValue,
  settings: anyValue,
  model: anyValue,
  tool: anyValue,
  output: anyValue,
  onRunStart: functionOption,
  onMessage: functionOption,
  onRunEnd: functionOption,
  onWait: functionOption,
  onEvent: functionOption,
});

const hook = rule(
  (value) => typeof value === 'function',
  ({ owner, option }) => `${owner}.${option} must be a function.`,
).optional();
const hooksSchema = optionsSchema<Hooks<unknown, unknown, unknown>>({
  before: hook,
  around: hook,
  after: hook,
  onError: hook,
});

/**
 * Defines a capability. To use an agent's deps, give their type: `defineCapability<{ db: Db }>(…)`.
 *
 * @example
 * const audit = defineCapability({
 *   name: 'audit',
 *   tool: { after: (result, call, ctx) => log.info({ run: ctx.runId, call, result }) },
 * });
 */
export function defineCapability<Deps = unknown, Context = unknown>(
  options: CapabilityOptions<Deps, Context>,
): Capability<NoInfer<Deps>, NoInfer<Context>> {
  const owner = `Capability "${options?.name}"`;
  parseOrThrow(capabilityOptionsSchema, options, owner);
  for (const kind of ['model', 'tool', 'output'] as const)
    parseOrThrow(hooksSchema, options[kind] ?? {}, `${owner}: ${kind}`);
  return { kind: 'capability', name: options.name, options: options as CapabilityOptions };
}
