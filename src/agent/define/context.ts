import type { Approval, Approvers } from '../types/approvers.js';
import type { RunArtifacts } from '../types/artifacts.js';
import type { Json, JsonObject } from '../types/json.js';
import type { Memory, MemoryScope } from '../types/memory.js';
import type { FinishReason, Message, Prompt } from '../types/messages.js';
import type { ModelRef, ModelSettings } from '../types/model.js';
import type { UserTokens } from '../types/oauth.js';
import type { OutputOf, Schema } from '../types/schema-types.js';
import type { Usage } from '../types/usage.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Metadata, RunSettings } from './run-settings.js';

/** The context that instructions, validators, approval rules and hooks are given. */
export interface RunContext<Deps = unknown, Context = unknown> {
  readonly runId: string;
  readonly agent: string;
  /** The number of the current step, counting from 1. */
  readonly step: number;
  /** The person for whom the run, or the root of its tree, was started. */
  readonly requester: string | undefined;
  readonly context: Context;
  readonly deps: Deps;
  /** Aborted when the run is cancelled, the attempt times out, or the worker has to stop. */
  readonly signal: AbortSignal;
  /** The whole transcript so far. Its messages are frozen. */
  messages(): Promise<readonly Message[]>;
  /** The usage of the run and its sub-agents so far. A request is counted once it has finished. */
  usage(): Promise<Usage>;
  /** Stores values for the life of the run. Every worker sees them, and the last write wins. */
  readonly state: {
    get<T extends Json = Json>(key: string): Promise<T | undefined>;
    set(key: string, value: Json): Promise<void>;
  };
  /** Labels this step or, with `{ on: 'run' }`, the whole run. */
  setMetadata(metadata: Metadata, options?: { on?: 'step' | 'run' }): Promise<void>;
  /**
   * Opens versioned values that outlast the run. `'agent'`, the default, means the current agent, and `'run'` the
   * current run.
   */
  memory(scope?: MemoryScope | 'agent' | 'run'): Memory;
  readonly artifacts: RunArtifacts;
  /**
   * Sends a model request that counts toward the run's usage. When your code is retried, an identical request gets the
   * recorded reply at no cost.
   */
  requestModel(request: SideRequest): Promise<SideReply>;
  /** @internal */
  readonly userTokens?: UserTokens;
}

/** A model request that a tool or a hook makes, apart from the step's own request. */
export interface SideRequest {
  /** The default is the run's own models. */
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

/** The context that a tool is given along with its arguments. */
export interface ToolContext<Deps = unknown, Context = unknown> extends RunContext<Deps, Context> {
  readonly callId: string;
  /** A key that is the same on every attempt at this call, and different for every other call. */
  readonly idempotencyKey: string;
  /** The number of this attempt at the call, counting from 1. */
  readonly attempt: number;
  /** Who has approved the call with its present arguments. The list grows with each `requireApproval` that resolves. */
  readonly approvals: readonly Approval[];
  /** Logs a `tool-progress` event. When updates come in quick succession, only the latest is logged. */
  progress(update: { message?: string; done?: number; total?: number }): void;
  /**
   * Resolves if this call has been approved for this `reason`, with the arguments that it has now. Otherwise it throws to
   * end the attempt, and the tool runs again from the start after the approval. Call it before any side effect.
   */
  requireApproval(reason: string, options?: ApprovalOptions): Promise<void>;
  /**
   * Ends the attempt without a result, and opens a wait whose answer becomes the call's result. `begin` runs once the
   * wait is open, and can pass the wait's id to whatever will answer it.
   */
  defer(begin?: (waitId: string) => Awaitable<unknown>): Promise<never>;
  /**
   * Asks a person a question, and resolves with the answer, which is text unless you give a `schema`. While there is no
   * answer, it throws to end the attempt, and the tool runs again from the start once the answer arrives. Call it
   * before any side effect.
   *
   * @example
   * const { cents } = await ctx.ask('How much?', { schema: z.object({ cents: z.int() }), expiresAfter: '3d' });
   */
  ask<S extends Schema | undefined = undefined>(
    question: string,
    options?: WaitPolicy & { schema?: S; approvers?: Approvers },
  ): Promise<OutputOf<S, string>>;
  /** @internal */
  readonly control: InternalCallApi;
}

/**
 * The context that a tool's `compensate` is given. It has the context and the deps of the run that made the call. Its
 * `idempotencyKey` is the compensation's own.
 */
export interface CompensationContext<Deps = unknown, Context = unknown> extends ToolContext<Deps, Context> {
  /** The call that is being undone. */
  readonly undoes: { callId: string; idempotencyKey: string };
}

/** What one `requireApproval` has in place of its tool's options. The approvers of a toolset around the tool still apply. */
export interface ApprovalOptions {
  approvers?: Approvers;
  summary?: string;
}

/** Operations that only Perdure's own tools use. */
export interface InternalCallApi {
  /** Asks a person a question without ending the attempt. Resolves with undefined if the person declines. */
  askInline(question: string, schema: JsonObject, signal?: AbortSignal): Promise<{ value: Json } | undefined>;
  /** Like `requireApproval`, for a call that has already used its arguments, so the approver cannot replace them. */
  confirm(reason: string): Promise<void>;
  /**
   * Runs an agent as a child run. Like `ask`, it ends the attempt. It resolves in the attempt that follows the child's
   * end.
   */
  delegate(
    agent: string,
    input: () => Awaitable<RunSettings & { context?: unknown }>,
  ): Promise<SubAgentResult>;
  /** Makes another agent the run's active agent from the next step on. */
  handOff(agent: string): Promise<void>;
}

export interface SubAgentResult<Output = Json> {
  runId: string;
  output: Output;
  usage: Usage;
}

export type Awaitable<T> = T | Promise<T>;
