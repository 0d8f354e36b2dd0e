import type { AgentSummary } from '../agent/define/agent-summary.js';
import type { Awaitable } from '../agent/define/context.js';
import type { OfferedTool } from '../agent/define/offered-tools.js';
import type { AnyAgent, OutputOfAgent, RunInput } from '../agent/define/run-input.js';
import type { Metadata } from '../agent/define/run-settings.js';
import type { Limits } from '../agent/loop/limits.js';
import type { Quorum } from '../agent/types/approvers.js';
import type { Artifacts } from '../agent/types/artifacts.js';
import type { Compensation, CompensationState } from '../agent/types/compensation.js';
import type { Failure } from '../agent/types/errors.js';
import type { RunEvent, WaitEvent } from '../agent/types/events.js';
import type { Json } from '../agent/types/json.js';
import type { Memory, MemoryScope } from '../agent/types/memory.js';
import type { AssistantMessage, Message, Prompt, ToolMessage } from '../agent/types/messages.js';
import type { ModelRequest, ModelSettings } from '../agent/types/model.js';
import type { Duration } from '../agent/types/policies.js';
import type { Spending, Usage } from '../agent/types/usage.js';
import type { Decision, RunState, Wait } from '../agent/types/waits.js';
import type { Budgets } from './budget-types.js';
import type { BulkOptions, BulkOutcome, RunFilter } from './bulk-types.js';
import type { Data } from './data-types.js';
import type { Grants } from './grant-types.js';
import type { PageOptions } from './page-types.js';
import type { PartialOutput } from './partial-output.js';
import type { Schedules } from './schedule-types.js';

export type StartOptions<A extends AnyAgent = AnyAgent> = RunInput<A> & {
  /** Starting again with the same id and input attaches to the first run. Random when left out. */
  id?: string;
};

/** A run as listings show it. */
export interface RunSummary {
  id: string;
  agent: string;
  state: RunState;
  /** The latest step that has begun. */
  step: number;
  usage: Usage;
  /** The usage of model requests by agent and model, including the requests of sub-agents. */
  spending?: Spending[];
  startedAt: string;
  endedAt?: string;
  /** For a sub-agent's run: the id of the run that started it. */
  parent?: string;
  forkOf?: { runId: string; from: number };
  /** The active agent, if the run has been handed off. */
  handedTo?: string;
  flow?: true;
  /**
   * Set for a conversation. `turn` is the latest turn, or 0 before the first, and `idle` says whether that turn has
   * ended.
   */
  conversation?: { turn: number; idle: boolean };
  metadata?: Metadata;
  /** Why a failed or cancelled run ended. */
  error?: Failure;
  /** Set once the run has begun to undo its calls. While it does so, its `state` is `running` or `waiting`. */
  compensation?: CompensationState;
}

export interface RunStatus<Output = Json> extends RunSummary {
  /** The open waits, including those of sub-agents. */
  waits: Wait[];
  /** The offset of the latest event. Pass it as `after` to follow from now on. */
  lastEvent: number;
  /** In a conversation: the offset of the event that began the latest turn. */
  turnEvent?: number;
  output?: Output;
  /** The results of calls that finished after the run had ended. The transcript shows those calls as interrupted. */
  lateResults?: ToolMessage[];
}

export interface RunResult<Output = Json> {
  output: Output;
  usage: Usage;
}

/** A message for a run, with its delivery options. */
export interface SentMessage {
  /** Makes sending idempotent: the run ignores a message whose id it has already seen. The default is a random id. */
  id?: string;
  prompt: Prompt;
  /**
   * What happens if a turn is under way. With `queue`, the default, the message waits for a turn of its own. With
   * `steer`, the model reads it at the next step.
   */
  mode?: 'queue' | 'steer';
  /** The sender. A rule for approvers that excludes the run's requester then excludes them too. */
  requester?: string;
}

export interface TurnResult<Output = Json> extends RunResult<Output> {
  messageId: string;
  /**
   * The turn that answered the message. `usage` covers only that turn. It is 0 for a run that is not a conversation.
   */
  turn: number;
}

export interface ForkOptions {
  /** Forking again with the same id and options attaches to the first fork. Random when left out. */
  id?: string;
  /** The first step that the fork runs again. The default is the source run's last step. */
  from?: number;
  model?: string;
  /** Replaces the agent's instructions. */
  instructions?: string;
  /** Replaces the results of calls that were made before step `from`. The keys are the calls' ids. */
  results?: Record<string, Json>;
  /**
   * Where tool results come from. With `live`, the default, tools run. With `recorded`, no tool runs: a call gets the
   * result of the same call in the source run, or is told that there is none. With `recorded-or-live`, a tool runs only
   * when there is no recorded result.
   */
  tools?: 'live' | 'recorded' | 'recorded-or-live';
  /** Overrides the source run's settings, field by field. `limits` and `metadata` are merged in the same way. */
  settings?: ModelSettings;
  limits?: Limits;
  metadata?: Metadata;
  /** Replaces the source run's requester. Neither of the two may then approve where a rule excludes the requester. */
  requester?: string;
}

export interface Step {
  step: number;
  agent: string;
  /** The step was copied from the run that this run was forked from. */
  inherited?: true;
  /** The model's reply. It is missing in a flow, and for a step that got no reply. */
  reply?: AssistantMessage;
  calls: { id: string; tool: string; args: Json; result?: ToolMessage; subAgentRun?: string }[];
  metadata?: Metadata;
}

export interface ModelCall {
  /** `step` marks the step's own request, and `side` marks a request made with `requestModel`. */
  purpose: 'step' | 'side';
  /** The request after the hooks have run, and before it is converted to the provider's format. */
  request: ModelRequest;
  /** Missing when the request failed. */
  reply?: AssistantMessage;
}

export interface RunDiff {
  /** The inputs in which the two runs differ. */
  inputs: { name: string; ours?: Json; theirs?: Json }[];
  /** How many leading messages the two runs have in common. Ids, usage and reasoning are not compared. */
  shared: number;
  /** The first pair of messages that differ, if there is one. A side is missing if that run has no more messages. */
  parting?: { step: number; ours?: Message; theirs?: Message };
}

/** An event about a wait, together with the wait's current state. */
export type AuditEntry = WaitEvent & { wait?: Wait };

/** What became of a decision. */
export type DecisionResult =
  /** If `decision.partial` is set, the approval has been counted, and `needed` says who else must approve this wait. */
  | { status: 'applied'; decision: Decision; needed?: Quorum['needed'] }
  /** The wait had already been decided. `decision` is that earlier decision. */
  | { status: 'already-decided'; decision: Decision }
  | { status: 'unknown-wait' }
  /** The decision was rejected, and the wait is still open. */
  | { status: 'invalid'; reason: string }
  /** Temporal has the signal, but no worker has processed it yet. */
  | { status: 'queued' }
  /** The wait has expired, though no worker has recorded its default decision yet. Nothing was sent. */
  | { status: 'expired' }
  /** The run ended, or moved on, with the wait undecided. */
  | { status: 'closed'; state: RunState };

/** The options of `approve`, `deny`, `answer` and `abort`. */
export interface DecisionOptions {
  /** Who decided. A wait that has a rule for its approvers needs this. */
  by?: string;
  /** The groups that they are in. The worker takes these on trust. */
  groups?: readonly string[];
  /** A note that is recorded with the decision. The model is told the note of a denial. */
  note?: string;
  /** How long to wait for a worker to process the decision before reporting `queued`. The default is 5 seconds. */
  timeout?: Duration;
}

/** The options of `run.events`. */
export interface EventOptions {
  /** Starts after the event with this offset. */
  after?: number;
  /** When false, the stream ends with the events logged so far, and does not wait for the run to end. */
  follow?: boolean;
  signal?: AbortSignal;
}

/** A handle on one run. The handle has no state, so any process can make one from the run's id. */
export interface Run<Output = Json> {
  readonly id: string;
  /** With `confirm: false`, Temporal is asked only about a run that the store lacks. */
  status(options?: { confirm?: boolean }): Promise<RunStatus<Output>>;
  /** Waits for the end. Throws `RunError` when the run failed or was cancelled. */
  result(options?: { signal?: AbortSignal }): Promise<RunResult<Output>>;
  events(options?: EventOptions): AsyncIterable<RunEvent>;
  /**
   * Streams the output while the model writes it. Each value replaces the one before. Only the last value, the final
   * output, has been checked against the schema. Throws as `result` does.
   */
  partialOutput(options?: { signal?: AbortSignal }): AsyncIterable<PartialOutput<Output>>;
  /** Returns the transcript, oldest first, or at most `limit` of its messages, skipping the first `after`. */
  messages(options?: { limit?: number; after?: number }): Promise<Message[]>;
  /** Lists a page of steps, oldest first. With `metadata`, it lists only the steps that have those labels. */
  steps(options?: { limit?: number; after?: number; metadata?: Metadata }): Promise<Step[]>;
  /** Returns the model requests of a step, with their replies. */
  modelCalls(step: number): Promise<ModelCall[]>;
  /** Finds the first step at which two runs differ. */
  diff(otherId: string): Promise<RunDiff>;
  /** Adds or updates labels on the run or, if `step` is given, on that step. */
  setMetadata(metadata: Metadata, options?: { step?: number }): Promise<void>;
  /** Lists each opened wait, reminder, approval, escalation, decision and rejected decision in order, including those of sub-agents. */
  audit(): Promise<AuditEntry[]>;
  /** Lists the open waits, including those of sub-agents. With `all`, it also lists past waits with their decisions. */
  waits(options?: { all?: boolean }): Promise<Wait[]>;
  /** Approves a wait. With `always`, the tool's other calls in the same run need no approval. */
  approve(
    waitId: string,
    options?: DecisionOptions & { args?: Json; always?: boolean },
  ): Promise<DecisionResult>;
  deny(waitId: string, options?: DecisionOptions): Promise<DecisionResult>;
  /** Answers a wait that takes a value, such as an `outcome` wait. */
  answer(waitId: string, value: Json, options?: DecisionOptions): Promise<DecisionResult>;
  /** Answers a wait by ending the run or, in a conversation, the turn. */
  abort(waitId: string, options?: DecisionOptions): Promise<DecisionResult>;
  /**
   * Sends a message, and waits for the result of the turn that answers it. Throws `RunError` if that turn fails. If the
   * run is not a conversation, the message steers the run, and the result is the run's own.
   */
  send(message: Prompt | SentMessage, options?: { signal?: AbortSignal }): Promise<TurnResult<Output>>;
  /**
   * Sends a message, and resolves with its id once Temporal has accepted it. To get the result later, call `send` with
   * the same id and prompt.
   */
  post(message: Prompt | SentMessage): Promise<string>;
  /**
   * Gives the model extra tools from the next step on, replacing any that were offered before. A call to an offered
   * tool opens a `result` wait, which you answer. An offered tool never replaces one of the agent's own.
   */
  offerTools(tools: readonly OfferedTool[]): Promise<void>;
  /**
   * Asks a conversation to stop its current turn. Resolves with the turn's number, or with undefined if no turn was
   * stopped. If `turn` is given, only that turn can be stopped.
   */
  interrupt(options?: { turn?: number }): Promise<number | undefined>;
  /** Asks a conversation to complete once it has answered the messages that it has received. */
  finish(): Promise<void>;
  /**
   * Starts a new run that reuses this run's steps before `from`, without paying for them again.
   *
   * @example
   * const fork = await run.fork({ from: 40, model: 'anthropic:claude-sonnet-5-5' });
   */
  fork(options?: ForkOptions): Promise<Run<Output>>;
  /**
   * Resumes a failed run at the step that failed, under the same id. `limits` overrides the run's limits, field by
   * field.
   */
  retry(options?: { limits?: Limits }): Promise<void>;
  /**
   * Undoes the calls of a failed or cancelled run and of its sub-agents, the last first, with their tools' `compensate`.
   * It resolves when that has ended or needs a person or, with `wait: false`, as soon as it has begun. Calling it again
   * attaches to the same compensation, or takes up one that was stopped. The run can no longer be retried.
   *
   * @example
   * const { state, calls } = await run.compensate();
   */
  compensate(options?: { wait?: boolean; signal?: AbortSignal }): Promise<Compensation>;
  /** Asks the run to stop, and returns without waiting for that. It has no effect on a run that has ended. */
  cancel(): Promise<void>;
}

export interface ListingOptions extends PageOptions {
  /**
   * Whether to ask Temporal about each run that the store shows as open, which finds a workflow that was terminated or
   * lost. It is true by default. A function decides for each such run.
   */
  confirm?: boolean | ((run: RunSummary) => Awaitable<boolean>);
}

/** The filters of `client.runs`. */
export interface RunsOptions extends ListingOptions, RunFilter {}

/** The filters of `client.waits`. */
export interface WaitsOptions extends ListingOptions {
  /**
   * Lists only the waits of runs that have all of these labels on the run itself, and the waits of their sub-agents.
   */
  metadata?: Metadata;
}

/** The id of a conversation, and the input that it is started with if it does not exist yet. */
export type ConversationOptions<A extends AnyAgent = AnyAgent> = RunInput<A> & {
  id: string;
  prompt?: never;
  conversation?: never;
};

export interface Client {
  /**
   * Starts a run, or attaches to the run that has this id.
   *
   * @example
   * const run = await client.start<typeof support>('support', { id: 'ticket-7', prompt, context });
   */
  start<A extends AnyAgent = AnyAgent>(
    agent: string | A,
    options: StartOptions<A>,
  ): Promise<Run<OutputOfAgent<A>>>;
  run<A extends AnyAgent = AnyAgent>(id: string): Run<OutputOfAgent<A>>;
  /**
   * Returns a handle on a conversation. The first message starts the conversation. Once it exists, all options but `id`
   * are ignored.
   *
   * @example
   * const { output } = await client.conversation('support', { id: 'customer-7' }).send('Where is my order?');
   */
  conversation<A extends AnyAgent = AnyAgent>(
    agent: string | A,
    options: ConversationOptions<A>,
  ): Run<OutputOfAgent<A>>;
  /** Lists the task queue's agents and flows, as announced by the worker that started most recently. */
  agents(): Promise<AgentSummary[]>;
  /** A page of runs, newest first. */
  runs(options?: RunsOptions): Promise<RunSummary[]>;
  /**
   * Retries the failed runs that match a filter, and resolves with what became of each. It does not wait for the runs
   * to end. If a sub-agent's run matches, its root is retried.
   *
   * @example
   * const outcomes = await client.retryRuns({ agent: 'support', errorCode: 'model_failed', since: '2h' });
   */
  retryRuns(options: BulkOptions & { limits?: Limits }): Promise<BulkOutcome[]>;
  /**
   * Cancels the running and waiting runs that match a filter, and resolves with what became of each. It does not wait
   * for the runs to stop. If a sub-agent's run matches, its root is cancelled.
   *
   * @example
   * const outcomes = await client.cancelRuns({ metadata: { tenant: 'acme' }, dryRun: true });
   */
  cancelRuns(options: BulkOptions): Promise<BulkOutcome[]>;
  /** A page of the open waits of all runs, oldest first. */
  waits(options?: WaitsOptions): Promise<Wait[]>;
  /** Finds a wait, open or not, by its id alone. */
  wait(id: string): Promise<Wait | undefined>;
  memory(scope: MemoryScope): Memory;
  readonly artifacts: Artifacts;
  readonly schedules: Schedules;
  readonly budgets: Budgets;
  readonly grants: Grants;
  readonly data: Data;
  /** Makes one small request to the store or to Temporal, and throws if that fails. */
  ping(service: 'store' | 'temporal'): Promise<void>;
  close(): Promise<void>;
}
