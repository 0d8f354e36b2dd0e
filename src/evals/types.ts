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
  /** The name by which a baseline identifies the case. The default is made from the case's input. */
  name?: string;
  /** The output, or a part of it, for evaluators to compare with. */
  expected?: Partial<OutputOfAgent<A>>;
  /** These run after the dataset's evaluators. */
  evaluators?: readonly Evaluator<A>[];
  /** These are tried before the dataset's rules. */
  waits?: readonly WaitRule[];
}

/** One input for agent `A`, and what is expected of it. */
export type Case<A extends AnyAgent = AnyAgent> = CaseFields<A> &
  (undefined extends ContextOf<A> ? { context?: ContextOf<A> } : { context: ContextOf<A> });

export interface Dataset<A extends AnyAgent = AnyAgent> {
  cases: readonly Case<A>[];
  /** These run on every case. */
  evaluators?: readonly Evaluator<A>[];
  /** The first rule that covers a wait answers it. A wait that none covers fails its case. */
  waits?: readonly WaitRule[];
}

/** A rule that answers the waits which meet all of its conditions. */
export type WaitRule = {
  tool?: string;
  /** If this is left out, the rule covers each kind that suits its answer, except `budget` and `outcome`. */
  kind?: Wait['kind'];
  /** The call's arguments must have these fields, with these values. */
  args?: JsonObject;
  /** The question must contain this text. */
  question?: string;
  /** For a wait that has a rule for its approvers: the people who give the answer, in turn, until it has enough. */
  approvers?: readonly { by: string; groups?: readonly string[] }[];
} & ({ approve: boolean; note?: string; answer?: never } | { answer: Json; approve?: never });

/** A tool call that started, or that a person was asked about. */
export interface TrialCall {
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
  calls: TrialCall[];
  messages: Message[];
  usage: Usage;
  /** The time for which a model request or a tool call was under way. */
  durationMs: number;
  signal: AbortSignal;
}

export interface Verdict {
  pass: boolean;
  /** A measurement for the report. It does not affect `pass`. */
  value?: number;
  reason?: string;
  /** What it cost to reach this verdict, or `null` if that is not known. */
  costUsd?: number | null;
}

export interface Scorer<Context = unknown, Output = unknown> {
  name: string;
  /**
   * If this is set, a durable evaluation stores the verdicts. Change the version whenever the verdicts change
   * for a reason other than an edit to `evaluate`. Without a version, `evaluate` is called again when the
   * evaluation resumes.
   */
  version?: string;
  evaluate: (trial: Trial<Context, Output>) => Awaitable<boolean | Verdict>;
  /**
   * @internal Returns what the verdicts depend on. It throws if the evaluator cannot work, before any run is
   * paid for.
   */
  identify?(): unknown;
  /** @internal The calls that the evaluator forbids. */
  excluded?: readonly { tool: string; args?: JsonObject }[];
}

/** Decides whether a run of agent `A` passes. */
export type Evaluator<A extends AnyAgent = AnyAgent> = Scorer<ContextOf<A>, OutputOfAgent<A>>;

/** An agent and a dataset, checked and ready to run. */
export interface Evaluation {
  readonly kind: 'evaluation';
  /** @internal */
  readonly plan: EvalPlan;
}

export interface EvalPlan {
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
