/** The types that join a flow's definition, on the worker, to its workflow, in Temporal's sandbox. */

import type { Approvers } from '../types/approvers.js';
import type { Memory, MemoryScope } from '../types/memory.js';
import type { Duration } from '../types/policies.js';
import type { Stored } from '../types/stored.js';
import type { Usage } from '../types/usage.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Agent } from './agent.js';
import type { Awaitable, SideReply, SideRequest, SubAgentResult } from './context.js';
import type { AnyAgent, OutputOfAgent, RunInput } from './run-input.js';
import type { Tool } from './tool.js';

export interface FlowParts {
  input: unknown;
  output: unknown;
  agents: Record<string, AnyAgent>;
  steps: Record<string, Tool<never, never>>;
  answers: Record<string, unknown>;
}

/** A flow. It is started, served and used as a tool in the same way as an agent. */
export interface Flow<
  out Context = unknown,
  out Output = unknown,
  out Deps = unknown,
  out Parts extends FlowParts = FlowParts,
> extends Agent<Context, Output, Deps> {
  /** Exists only as a type. */
  readonly '~parts'?: Parts;
}

export type AnyFlow = Flow<unknown, unknown, unknown, FlowParts>;

export type PartsOf<F extends AnyFlow> = NonNullable<F['~parts']>;
export type FlowInput<F extends AnyFlow> = Stored<PartsOf<F>['input']>;
export type FlowOutput<F extends AnyFlow> = PartsOf<F>['output'];

export type TypesOf<T extends Tool<never, never>> = Extract<T['~types'], { args: unknown; result: unknown }>;

/** The API that a flow's workflow is given. Each call is a step, and its result is recorded. */
export interface FlowContext<F extends AnyFlow = AnyFlow> {
  readonly runId: string;
  /**
   * The usage of the flow and its agents, up to the latest step that finished. A fork counts on from its source run's
   * usage.
   */
  readonly usage: Usage;
  /** Runs one of the flow's agents as a child run. The child's context is the flow's input, unless you give another. */
  run<Name extends keyof PartsOf<F>['agents'] & string>(
    agent: Name,
    input: Partial<Omit<RunInput<PartsOf<F>['agents'][Name]>, 'conversation'>>,
  ): Promise<SubAgentResult<OutputOfAgent<PartsOf<F>['agents'][Name]>>>;
  /** Runs one of the flow's steps on a worker, with the retries, approval and `once` of any tool. */
  step<Name extends keyof PartsOf<F>['steps'] & string>(
    name: Name,
    args: TypesOf<PartsOf<F>['steps'][Name]>['args'],
  ): Promise<Stored<TypesOf<PartsOf<F>['steps'][Name]>['result']>>;
  /**
   * Records the result of some workflow code, such as a call to an activity. A fork or a retry uses the recorded
   * result, and does not run the code again.
   */
  checkpoint<T>(name: string, make: () => Awaitable<T>): Promise<Stored<T>>;
  /**
   * Waits on a timer that is recorded as a step. A fork or a retry does not wait again, and a race with the timer has
   * the same winner.
   */
  sleep(duration: Duration): Promise<void>;
  /** Opens memory. Each read or write is a step. `'agent'`, the default, means the flow's own scope. */
  memory(scope?: MemoryScope | 'agent' | 'run'): Memory;
  /** Sends one model request, which counts toward the flow's usage. */
  requestModel(request: Omit<SideRequest, 'model'> & { model?: string }): Promise<SideReply>;
  /** Asks a person a question, and waits. The answer is text, unless `answer` names one of the flow's schemas. */
  ask<Name extends (keyof PartsOf<F>['answers'] & string) | undefined = undefined>(
    question: string,
    options?: WaitPolicy & { answer?: Name; approvers?: Approvers },
  ): Promise<Name extends string ? Stored<PartsOf<F>['answers'][Name]> : string>;
}
