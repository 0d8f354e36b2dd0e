import type { Stored } from '../types/stored.js';
import type { Agent } from './agent.js';
import type { RunSettings } from './run-settings.js';

/** An agent or a flow of any type. Use it as the bound of a type parameter. */
export type AnyAgent = Agent<unknown, unknown, unknown>;

/** The type of the output that a run of agent `A` returns. */
export type OutputOfAgent<A extends AnyAgent> =
  A extends Agent<unknown, infer Output, unknown> ? Stored<Output> : never;

/** The input of one run of agent `A`: the run's settings and its context. */
export type RunInput<A extends AnyAgent = AnyAgent> = RunSettings &
  (A extends Agent<infer Context, unknown, unknown>
    ? undefined extends Context
      ? { context?: Context }
      : { context: Context }
    : never);
