import type { AgentSummary } from '../agent/define/agent-summary.js';
import type { OfferedTool } from '../agent/define/offered-tools.js';
import type { AnyAgent, OutputOfAgent, RunInput } from '../agent/define/run-input.js';
import type { Metadata } from '../agent/define/run-settings.js';
import type { Limits } from '../agent/loop/limits.js';
import type { Artifacts } from '../agent/types/artifacts.js';
import type { Failure } from '../agent/types/errors.js';
import type { RunEvent, WaitEvent } from '../agent/types/events.js';
import type { Json } from '../agent/types/json.js';
import type { Memory, MemoryScope } from '../agent/types/memory.js';
import type { AssistantMessage, Message, Prompt, ToolMessage } from '../agent/types/messages.js';
import type { ModelRequest, ModelSettings } from '../agent/types/model.js';
import type { Duration } from '../agent/types/policies.js';
import type { Spending, Usage } from '../agent/types/usage.js';
import type { Decision, RunState, Wait } from '../agent/types/waits.js';
import type { Data } from './data-types.js';
import type { PartialOutput } from './partial-output.js';
import type { Schedules } from './schedule-types.js';

export type StartOptions<A extends AnyAgent = AnyAgent> = RunInput<A> & {
  /** Starting again with the same id and input attaches to the first run. Random when left out. */
  id?: string;
};

export interface RunSummary {
  id: string;
  agent: string;
  state: RunState;
  /** The latest step that has begun. */
  step: number;
  usage: Usage;
  /** Its model requests by agent and model, those of sub-agents too. */
  spending?: Spending[];
  startedAt: string;
  endedAt?: string;
  /** The run that this one is a sub-agent of. */
  parent?: string;
  forkOf?: { runId: string; from: number };
  /** The agent that answers since a hand-off. */
  handedTo?: string;
  flow?: true;
  /** Set for a conversation: its latest turn, or 0, and whether that is over. */
  conversation?: { turn: number; idle: boolean };
  metadata?: Metadata;
  /** Why a failed or cancelled run ended. */
  error?: Failure;
}

export interface RunStatus<Output = Json> extends RunSummary {
  /** The open waits, those of sub-agents too. */
  waits: Wait[];
  /** The offset of the latest event. Pass it as `after` to follow from now on. */
  lastEvent: number;
  /** In a conversation: the offset of the event that began the latest turn. */
  turnEvent?: number;
  output?: Output;
  /** Results of calls that finished after the run had ended. The transcript has those calls as interrupted. */
  lateResults?: ToolMessage[];
}

export interface RunResult<Output = Json> {
  output: Output;
  usage: Usage;
}

export interface SentMessage {
  /** A message with an id that the run has seen is not added again. Random when left out. */
  id?: string;
  prompt: Prompt;
  /** In mid-turn, `queue` (the default) waits for a turn of its own, and `steer` is read at the next step. */
  mode?: 'queue' | 'steer';
}

export interface TurnResult<Output = Json> extends RunResult<Output> {
  messageId: string;
  /** The turn that answered, whose own usage is given. For a run that is no conversation, it is 0. */
  turn: number;
}

export interface ForkOptions {
  /** Forking again with the same id and options attaches to the first fork. Random when left out. */
  id?: string;
  /** The first step to take anew. The run's last when left out. */
  from?: number;
  model?: string;
  /** In place of the agent's own. */
  instructions?: string;
  /** Results in place of those that calls before `from` had, by the calls' ids. */
  results?: Record<string, Json>;
  /**
   * With `recorded`, no tool runs: a call gets the result that the same call had in this run, or is told that
   * there is none. With `recorded-or-live`, it runs in that case. The default is `live`.
   */
  tools?: 'live' | 'recorded' | 'recorded-or-live';
  /** Laid over the run's, as are `limits` and `metadata`. */
  settings?: ModelSettings;
  limits?: Limits;
  metadata?: Metadata;
}

export interface Step {
  step: number;
  agent: string;
  /** It was taken by the run that this one is a fork of. */
  inherited?: true;
  /** What the model said. Missing in a flow, and for a step that got no reply. */
  reply?: AssistantMessage;
  calls: { id: string; tool: string; args: Json; result?: ToolMessage; subAgentRun?: string }[];
  metadata?: Metadata;
}

export interface ModelCall {
  /** `step` for the request whose reply is the step's, and `side` for one made with `requestModel`. */
  purpose: 'step' | 'side';
  /** As the model was given it: after hooks, and before it is put in a provider's own form. */
  request: ModelRequest;
  /** Missing when the request failed. */
  reply?: AssistantMessage;
}

export interface RunDiff {
  /** What the two were started with, where it differs. */
  inputs: { name: string; ours?: Json; theirs?: Json }[];
  /** How many messages they have in common from the start. Ids, usage and reasoning are not compared. */
  shared: number;
  /** The first messages that differ, if any do. One is missing where its run has no more. */
  parting?: { step: number; ours?: Message; theirs?: Message };
}

/** An event about a wait, with that wait as it stands. */
export type AuditEntry = WaitEvent & { wait?: Wait };

/** What became of a decision. */
export type DecisionResult =
  | { status: 'applied'; decision: Decision }
  /** Another decision came first. It is the one given here. */
  | { status: 'already-decided'; decision: Decision }
  | { status: 'unknown-wait' }
  /** The wait is still open. */
  | { status: 'invalid'; reason: string }
  /** Temporal has the signal, and no worker has judged it yet. */
  | { status: 'queued' }
  /** The wait's time is up, and a worker has yet to record its default decision. Nothing was sent. */
  | { status: 'expired' }
  /** The run ended, or moved on, with the wait undecided. */
  | { status: 'closed'; state: RunState };

export interface DecisionOptions {
  /** Who decided, for the record. */
  by?: string;
  /** For the record. The model is told the note of a denial. */
  note?: string;
  /** How long to wait for a worker's verdict before reporting `queued`. The default is 5 seconds. */
  timeout?: Duration;
}

export interface EventOptions {
  /** Start after this offset. */
  after?: number;
  /** When false, stop at the end of what is logged so far instead of the end of the run. */
  follow?: boolean;
  signal?: AbortSignal;
}

/** A handle on one run. It holds no state, so any process can make one from the id. */
export interface Run<Output = Json> {
  readonly id: string;
  status(): Promise<RunStatus<Output>>;
  /** Waits for the end. Throws `RunError` when the run failed or was cancelled. */
  result(options?: { signal?: AbortSignal }): Promise<RunResult<Output>>;
  events(options?: EventOptions): AsyncIterable<RunEvent>;
  /**
   * The output while the model writes it, unchecked, and at last the output itself. Each value replaces
   * the one before. Throws as `result` does.
   */
  partialOutput(options?: { signal?: AbortSignal }): AsyncIterable<PartialOutput<Output>>;
  messages(): Promise<Message[]>;
  /** A page of steps, oldest first. With `metadata`, only those that have it. */
  steps(options?: { limit?: number; after?: number; metadata?: Metadata }): Promise<Step[]>;
  /** What models were sent at a step, and what they said. */
  modelCalls(step: number): Promise<ModelCall[]>;
  /** Finds where this run and another part. */
  diff(otherId: string): Promise<RunDiff>;
  /** Lays labels over the run's or, given `step`, over that step's. */
  setMetadata(metadata: Metadata, options?: { step?: number }): Promise<void>;
  /** Each opening, reminder, decision and refused decision, in order, those of sub-agents too. */
  audit(): Promise<AuditEntry[]>;
  /** The open waits or, with `all`, also the past ones with their decisions. Those of sub-agents are included. */
  waits(options?: { all?: boolean }): Promise<Wait[]>;
  /** With `always`, the tool's other calls in the same run need no approval. */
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
   * Sends a message, and waits for the result of the turn that answers it. Throws `RunError` when that fails.
   * A run that is no conversation is steered by it, and the result is the run's.
   */
  send(message: Prompt | SentMessage, options?: { signal?: AbortSignal }): Promise<TurnResult<Output>>;
  /** Sends a message, and resolves with its id once Temporal has it. `send` with that id gets the result. */
  post(message: Prompt | SentMessage): Promise<string>;
  /**
   * From the next step on, the model also has these tools, in place of any offered before. A call to one opens a
   * `result` wait, for you to answer. They never displace the agent's own.
   */
  offerTools(tools: readonly OfferedTool[]): Promise<void>;
  /**
   * Asks a conversation to stop the turn that is under way. Resolves with that turn's number, if there is one.
   * Given `turn`, it stops no other.
   */
  interrupt(options?: { turn?: number }): Promise<number | undefined>;
  /** Asks a conversation to complete, once it has answered the messages that it has. */
  finish(): Promise<void>;
  /**
   * Starts a new run that shares this one's steps before `from`, and pays for none of them.
   *
   * @example
   * const fork = await run.fork({ from: 40, model: 'anthropic:claude-sonnet-5-5' });
   */
  fork(options?: ForkOptions): Promise<Run<Output>>;
  /** Resumes a failed run, under the same id, at the step that failed. `limits` are laid over its own. */
  retry(options?: { limits?: Limits }): Promise<void>;
  /** Asks the run to stop, and does not wait until it has. Does nothing to a run that has ended. */
  cancel(): Promise<void>;
}

export interface PageOptions {
  /** 50 by default, and 1,000 at most. */
  limit?: number;
  /** The id of the last item of the page before. */
  after?: string;
}

export interface RunsOptions extends PageOptions {
  agent?: string;
  state?: RunState;
  /** Only the sub-agents' runs right below this one or, with `null`, only runs that have no parent. */
  parent?: string | null;
  /** Only runs that have each of these labels, themselves or on a step. */
  metadata?: Metadata;
}

export interface WaitsOptions extends PageOptions {
  /** Only the waits of runs that have each of these labels themselves, and of their sub-agents. */
  metadata?: Metadata;
}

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
   * A handle on a conversation, which its first message starts. Once it exists, the other options are not looked at.
   *
   * @example
   * const { output } = await client.conversation('support', { id: 'customer-7' }).send('Where is my order?');
   */
  conversation<A extends AnyAgent = AnyAgent>(
    agent: string | A,
    options: ConversationOptions<A>,
  ): Run<OutputOfAgent<A>>;
  /** The agents and flows of the task queue, as the worker that started last has them. */
  agents(): Promise<AgentSummary[]>;
  /** A page of runs, newest first. */
  runs(options?: RunsOptions): Promise<RunSummary[]>;
  /** A page of the open waits of all runs, oldest first. */
  waits(options?: WaitsOptions): Promise<Wait[]>;
  /** Finds a wait, open or not, by its id alone. */
  wait(id: string): Promise<Wait | undefined>;
  memory(scope: MemoryScope): Memory;
  readonly artifacts: Artifacts;
  readonly schedules: Schedules;
  readonly data: Data;
  close(): Promise<void>;
}
