import type { Agent } from '../agent/define/agent.js';
import type { Awaitable } from '../agent/define/context.js';
import type { AnyAgent, OutputOfAgent } from '../agent/define/run-input.js';
import type { RunSettings } from '../agent/define/run-settings.js';
import type { Json, JsonObject } from '../agent/types/json.js';
import type { Message, Prompt, ToolOutcome } from '../agent/types/messages.js';
import type { Usage } from '../agent/types/usage.js';
import type { Wait } from '../agent/types/waits.js';

type ContextOf<A> = A extends Agent<infer Context, unknown, unknown> ? Context : never;

/** What a case starts its run with, apart from the context. */
export type CaseInput = Pick<
  RunSettings,
  'prompt' | 'history' | 'model' | 'instructions' | 'settings' | 'limits'
>;

interface CaseFields<A extends AnyAgent> extends CaseInput {
  /** What a baseline knows the case by. Made from its input when left out. */
  name?: string;
  /** The output, or a part of it, for evaluators to compare with. */
  expected?: Partial<OutputOfAgent<A>>;
  /** Used after the dataset's. */
  evaluators?: readonly Evaluator<A>[];
  /** Tried before the dataset's. */
  waits?: readonly WaitRule[];
}

/** One input for agent `A`, and what is expected of it. */
export type Case<A extends AnyAgent = AnyAgent> = CaseFields<A> &
  (undefined extends ContextOf<A> ? { context?: ContextOf<A> } : { context: ContextOf<A> });

export interface Dataset<A extends AnyAgent = AnyAgent> {
  cases: readonly Case<A>[];
  /** Used on every case. */
  evaluators?: readonly Evaluator<A>[];
  /** The first rule that covers a wait answers it. A wait that none covers fails its case. */
  waits?: readonly WaitRule[];
}

/** Covers the waits that fit all of its conditions. */
export type WaitRule = {
  tool?: string;
  /** Left out, it is whatever suits the answer, except `budget` and `outcome`. */
  kind?: Wait['kind'];
  /** The call's arguments must have these fields, with these values. */
  args?: JsonObject;
  /** The question must hold this text. */
  question?: string;
} & ({ approve: boolean; note?: string; answer?: never } | { answer: Json; approve?: never });

/** A call that started, or that was put to a person. */
export interface Call {
  tool: string;
  args: Json;
  outcome: ToolOutcome;
  result: Json;
  /** Set for a call that a sub-agent made. */
  subAgent?: string;
}

/** One run of one case, as an evaluator sees it. */
export interface Trial<Context = unknown, Output = unknown> {
  name: string;
  /** Counts from 1. */
  repeat: number;
  prompt?: Prompt;
  history?: readonly Message[];
  context: Context;
  expected?: Output | Partial<Output>;
  output: Output;
  calls: Call[];
  messages: Message[];
  usage: Usage;
  /** The time for which a model request or a tool call was under way. */
  durationMs: number;
  signal: AbortSignal;
}

export interface Verdict {
  pass: boolean;
  /** A measure to put in the report. It has no say in passing. */
  value?: number;
  reason?: string;
  /** What it cost to reach this verdict, or `null` if that is not known. */
  costUsd?: number | null;
}

export interface Scorer<Context = unknown, Output = unknown> {
  name: string;
  /**
   * With a version, a durable evaluation keeps the verdicts. Change it when anything but the text of `evaluate`
   * changes them. Without one, `evaluate` is called again on resuming.
   */
  version?: string;
  evaluate: (trial: Trial<Context, Output>) => Awaitable<boolean | Verdict>;
  /** @internal What the verdicts depend on. It throws, before anything is paid for, if none could be reached. */
  identify?(): unknown;
  /** @internal The calls that it forbids. */
  excluded?: readonly { tool: string; args?: JsonObject }[];
}

/** Decides whether a run of agent `A` passes. */
export type Evaluator<A extends AnyAgent = AnyAgent> = Scorer<ContextOf<A>, OutputOfAgent<A>>;

/** An agent and a dataset, checked and ready to run. */
export interface Evaluation {
  readonly kind: 'evaluation';
  /** @internal */
  readonly plan: Plan;
}

export interface Plan {
  agentName: string;
  /** Missing when only workers elsewhere have the agent. */
  agent?: AnyAgent;
  agents: readonly AnyAgent[];
  cases: PlannedCase[];
}

/** A case with the dataset's evaluators and rules merged into its own. */
export interface PlannedCase {
  name: string;
  input: CaseInput & { context?: Json };
  expected?: Json;
  evaluators: Scorer[];
  waits: WaitRule[];
}
