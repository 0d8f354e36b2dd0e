/** The types that join a flow's definition, on the worker, to its workflow, in Temporal's sandbox. */

import type { Memory, MemoryScope } from '../types/memory.js';
import type { Duration } from '../types/policies.js';
import type { Usage } from '../types/usage.js';
import type { WaitPolicy } from '../types/waits.js';
import type { Agent } from './agent.js';
import type { Awaitable, SideReply, SideRequest, SubAgentResult } from './context.js';
import type { AnyAgent, OutputOfAgent, RunInput, Stored } from './run-input.js';
import type { Tool } from './tool.js';

export interface FlowParts {
  input: unknown;
  output: unknown;
  agents: Record<string, AnyAgent>;
  steps: Record<string, Tool<never, never>>;
  answers: Record<string, unknown>;
}

/** A flow is started, served and used as a tool just as an agent is. */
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

/** What a flow's workflow does its work with. Each call is a step, whose result is kept. */
export interface FlowContext<F extends AnyFlow = AnyFlow> {
  readonly runId: string;
  /** Of the flow and its agents, as of the latest step to finish. In a fork, it goes on from the source's. */
  readonly usage: Usage;
  /** Runs one of the flow's agents as a child. Its context is the flow's input, unless one is given. */
  run<Name extends keyof PartsOf<F>['agents'] & string>(
    agent: Name,
    input: Partial<Omit<RunInput<PartsOf<F>['agents'][Name]>, 'conversation'>>,
  ): Promise<SubAgentResult<OutputOfAgent<PartsOf<F>['agents'][Name]>>>;
  /** Runs one of the flow's steps on a worker, with the retries, approval and `once` of any tool. */
  step<Name extends keyof PartsOf<F>['steps'] & string>(
    name: Name,
    args: TypesOf<PartsOf<F>['steps'][Name]>['args'],
  ): Promise<Stored<TypesOf<PartsOf<F>['steps'][Name]>['result']>>;
  /** Keeps what some workflow code gives, such as a call to an activity, so that a fork or a retry leaves it out. */
  checkpoint<T>(name: string, make: () => Awaitable<T>): Promise<Stored<T>>;
  /** A timer that is a step, so a fork or a retry neither waits for it again nor sees a race end another way. */
  sleep(duration: Duration): Promise<void>;
  /** Each use of it is a step. `'agent'`, the default, is the flow's own. */
  memory(scope?: MemoryScope | 'agent' | 'run'): Memory;
  /** One request to a model, on the flow's account. */
  requestModel(request: Omit<SideRequest, 'model'> & { model?: string }): Promise<SideReply>;
  /** Waits for a person's answer. It is text, unless `answer` names one of the flow's schemas. */
  ask<Name extends (keyof PartsOf<F>['answers'] & string) | undefined = undefined>(
    question: string,
    options?: WaitPolicy & { answer?: Name },
  ): Promise<Name extends string ? Stored<PartsOf<F>['answers'][Name]> : string>;
}
