/** What instructions, validators and approval rules are given. */
export interface RunContext<Deps = unknown, Context = unknown> {
  readonly runId: string;
  readonly agent: string;
  /** Counts from 1. */
  readonly step: number;
  readonly context: Context;
  readonly deps: Deps;
  /** Aborted when the run is cancelled, the attempt times out, or the worker has to stop. */
  readonly signal: AbortSignal;
}

/** What a tool is given beside its arguments. */
export interface ToolContext<Deps = unknown, Context = unknown> extends RunContext<Deps, Context> {
  readonly callId: string;
  /** The same on every attempt at this call, and different for every other call. */
  readonly idempotencyKey: string;
  /** Counts from 1. */
  readonly attempt: number;
}

export type Awaitable<T> = T | Promise<T>;
