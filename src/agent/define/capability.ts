import {
  anyValue,
  functionOption,
  isNonEmptyString,
  optionsSchema,
  parseOrThrow,
  rule,
} from '../../schema/options.js';
import type { Failure } from '../types/errors.js';
import type { RunEvent } from '../types/events.js';
import type { Json } from '../types/json.js';
import type { FilePart, UserMessage } from '../types/messages.js';
import type { ModelReply, ModelRequest, ModelSettings, ProviderTool } from '../types/model.js';
import type { Wait } from '../types/waits.js';
import type { Instructions, OneOrMany } from './agent.js';
import type { Awaitable, RunContext, ToolContext } from './context.js';
import type { ToolSource } from './tool.js';

// biome-ignore lint/suspicious/noConfusingVoidType: a hook that returns nothing leaves things as they are
export type OrUnchanged<T> = Awaitable<T | void>;

/** Code that runs around one kind of work, in this order: `before`, `around`, then `onError` or `after`. */
export interface Hooks<In, Out, Ctx> {
  before?: (input: In, ctx: Ctx) => OrUnchanged<In>;
  /** Wraps the work. The hook may call `next` once, several times, or not at all. */
  around?: (input: In, next: (input: In) => Promise<Out>, ctx: Ctx) => Awaitable<Out>;
  after?: (output: Out, input: In, ctx: Ctx) => OrUnchanged<Out>;
  /** Gets the error that the work threw. A value that the hook returns replaces the error. */
  onError?: (error: unknown, input: In, ctx: Ctx) => OrUnchanged<Out>;
}

/** A call as tool hooks see it. */
export interface ToolCall {
  /** The tool's name, which a hook cannot change. */
  readonly tool: string;
  args: Json;
}

/** A call's result as tool hooks see it. */
export interface ToolResult {
  outcome: 'success' | 'correction' | 'failed';
  content: Json;
  files?: FilePart[];
}

/** The context that model hooks are given. */
export interface ModelContext<Deps = unknown, Context = unknown> extends RunContext<Deps, Context> {
  /** The smallest context window among this step's models, in tokens. It is undefined when it is not known. */
  contextWindow(): Promise<number | undefined>;
}

/** How a run ended: with an output or with an error. */
export type RunEnd = { output: Json; error?: undefined } | { output?: undefined; error: Failure };

/** Why an `onWait` hook is being called. */
export interface WaitNotice {
  cause: 'opened' | 'reminder' | 'escalated';
  /** Counts the wait's reminders from 1. It is 0 for any other cause. */
  reminder: number;
  /** The same on every attempt at this notice, and different for every other notice. */
  noticeId: string;
  /** The label `tenant` of the run, or of the root of its tree. */
  tenant?: string;
}

export interface CapabilityOptions<Deps = unknown, Context = unknown> {
  /** Names the capability in errors. */
  name: string;
  tools?: readonly ToolSource<Deps, Context>[];
  providerTools?: readonly ProviderTool[];
  instructions?: OneOrMany<Instructions<Deps, Context>>;
  /** Default settings. The agent's own settings override them. */
  settings?: ModelSettings;
  model?: Hooks<ModelRequest, ModelReply, ModelContext<Deps, Context>>;
  tool?: Hooks<ToolCall, ToolResult, ToolContext<Deps, Context>>;
  /** Hooks around the work that turns the model's value into the run's output. */
  output?: Hooks<Json, Json, RunContext<Deps, Context>>;
  /** Called before the run's first model request. */
  onRunStart?: (ctx: RunContext<Deps, Context>) => unknown;
  /**
   * Called before a message that was sent to the run enters the transcript. Throw `StopRun` to keep the message out.
   */
  onMessage?: (message: UserMessage, ctx: RunContext<Deps, Context>) => unknown;
  /** Called once it is decided how the run ends. The hook cannot change that outcome. */
  onRunEnd?: (end: RunEnd, ctx: RunContext<Deps, Context>) => unknown;
  /**
   * Called when the run or a sub-agent opens a wait, and again at each reminder and escalation. The hook is retried until
   * it succeeds or the wait closes, and the wait can be decided in the meantime.
   */
  onWait?: (wait: Wait, ctx: RunContext<Deps, Context> & WaitNotice) => unknown;
  /**
   * Called when an announced wait has changed: it has another approval, has escalated, or has been decided or closed. The
   * hook gets the wait as it is then, so changes in quick succession may come as one. It is retried for three days, also
   * after the run has ended.
   */
  onWaitUpdate?: (
    wait: Wait,
    ctx: RunContext<Deps, Context> & Pick<WaitNotice, 'noticeId' | 'tenant'>,
  ) => unknown;
  /**
   * Gets each of the run's events, in order and at least once. The hook runs in the background and does not block the
   * run.
   */
  onEvent?: (event: RunEvent, run: { runId: string; agent: string }) => unknown;
}

/** A reusable bundle of tools, instructions, settings and hooks. */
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
  onWaitUpdate: functionOption,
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
