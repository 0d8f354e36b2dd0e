import type { RunArtifacts } from '../types/artifacts.js';
import type { Json, JsonObject } from '../types/json.js';
import type { Memory, MemoryScope } from '../types/memory.js';
import type { FinishReason, Message, Prompt } from '../types/messages.js';
import type { ModelRef, ModelSettings } from '../types/model.js';
import type { OutputOf, Schema } from '../types/schema-types.js';
import type { Usage } from '../types/usage.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Metadata, RunSettings } from './run-settings.js';

/** What instructions, validators, approval rules and hooks are given. */
export interface RunContext<Deps = unknown, Context = unknown> {
  readonly runId: string;
  readonly agent: string;
  /** Counts from 1. */
  readonly step: number;
  readonly context: Context;
  readonly deps: Deps;
  /** Aborted when the run is cancelled, the attempt times out, or the worker has to stop. */
  readonly signal: AbortSignal;
  /** The whole transcript so far. Its messages are frozen. */
  messages(): Promise<readonly Message[]>;
  /** What the run and its sub-agents have used so far. A request counts once it is over. */
  usage(): Promise<Usage>;
  /** Values that last as long as the run, on any worker. The last write wins. */
  readonly state: {
    get<T extends Json = Json>(key: string): Promise<T | undefined>;
    set(key: string, value: Json): Promise<void>;
  };
  /** Labels this step or, with `{ on: 'run' }`, the whole run. */
  setMetadata(metadata: Metadata, options?: { on?: 'step' | 'run' }): Promise<void>;
  /** Versioned values that outlast the run. `'agent'`, the default, and `'run'` mean the current ones. */
  memory(scope?: MemoryScope | 'agent' | 'run'): Memory;
  readonly artifacts: RunArtifacts;
  /** Asks a model on the run's account. When this code is retried, the same request gets the same reply for free. */
  requestModel(request: SideRequest): Promise<SideReply>;
}

export interface SideRequest {
  /** The run's own models when left out. */
  model?: ModelRef;
  prompt?: Prompt;
  history?: readonly Message[];
  instructions?: string;
  settings?: ModelSettings;
}

export interface SideReply {
  text: string;
  /** The model that answered, as `provider:name`. */
  model: string;
  finishReason: FinishReason;
  usage: Usage;
}

/** What a tool is given beside its arguments. */
export interface ToolContext<Deps = unknown, Context = unknown> extends RunContext<Deps, Context> {
  readonly callId: string;
  /** The same on every attempt at this call, and different for every other call. */
  readonly idempotencyKey: string;
  /** Counts from 1. */
  readonly attempt: number;
  /** Logs a `tool-progress` event. Updates that come quickly are merged into the latest. */
  progress(update: { message?: string; done?: number; total?: number }): void;
  /**
   * Resolves if a person has approved this call for this `reason`. If not, it ends the attempt by
   * throwing, and the tool starts again from the top once they have. Call it before any side effect.
   */
  requireApproval(reason: string): Promise<void>;
  /**
   * Ends the call without a result, and leaves a wait whose answer will be the result. `begin` runs once
   * that wait is open, and can hand its id to whatever will answer it.
   */
  defer(begin?: (waitId: string) => Awaitable<unknown>): Promise<never>;
  /**
   * Resolves with a person's answer, which is text unless there is a `schema`. Until there is one, it ends the
   * attempt by throwing, and the tool starts again from the top once there is. Call it before any side effect.
   *
   * @example
   * const { cents } = await ctx.ask('How much?', { schema: z.object({ cents: z.int() }), expiresAfter: '3d' });
   */
  ask<S extends Schema | undefined = undefined>(
    question: string,
    options?: WaitPolicy & { schema?: S },
  ): Promise<OutputOf<S, string>>;
  /** @internal */
  readonly control: InternalCallApi;
}

/** What Perdure's own tools can do beside what any tool can. */
export interface InternalCallApi {
  /** Puts a question to a person while the call stays under way. Resolves with nothing if they decline. */
  hold(question: string, schema: JsonObject, signal?: AbortSignal): Promise<{ value: Json } | undefined>;
  /** As `requireApproval`, for a call that is past the point at which other arguments could have an effect. */
  confirm(reason: string): Promise<void>;
  /** Has an agent run as a child. Like `ask`, it ends the attempt, and resolves in the one after the child's end. */
  delegate(
    agent: string,
    input: () => Awaitable<RunSettings & { context?: unknown }>,
  ): Promise<SubAgentResult>;
  /** Makes another agent the one that answers, from the next step on. */
  handOff(agent: string): Promise<void>;
}

export interface SubAgentResult<Output = Json> {
  runId: string;
  output: Output;
  usage: Usage;
}

export type Awaitable<T> = T | Promise<T>;
