import type { AgentRuntime } from '../agent/agent.js';
import type { Awaitable, RunContext } from '../agent/context.js';
import { type ErrorCode, messageOf, PerdureError, Stop } from '../agent/errors.js';
import type { RunRequest } from '../agent/shapes.js';
import type { RunRecord } from '../store/runs.js';
import { unlessAborted } from './deadline.js';
import type { Host } from './host.js';

/** One attempt's view of one step of a run. */
export interface Scope {
  host: Host;
  run: RunRecord;
  agent: AgentRuntime;
  request: RunRequest;
  ctx: RunContext;
  /** Gathered here, and logged with the step's next write. */
  warnings: string[];
}

export function requestOf(host: Host, run: RunRecord): Promise<RunRequest> {
  return host.store.read((db) => host.store.content.get<RunRequest>(db, run.request));
}

/** Makes the run's context and deps afresh, with the code that this worker has. */
export async function enterScope(
  host: Host,
  run: RunRecord,
  step: number,
  signal: AbortSignal,
): Promise<Scope> {
  const agent = host.agent(run.agent);
  const request = await requestOf(host, run);
  const context = await callUser('The context schema', signal, () => parseContext(agent, request));
  const deps = await callUser('The deps function', signal, () => agent.makeDeps(context));
  const ctx = { runId: run.id, agent: agent.name, step, context, deps, signal };
  return { host, run, agent, request, ctx, warnings: [] };
}

export async function parseContext(agent: AgentRuntime, request: RunRequest): Promise<unknown> {
  const given = structuredClone(request.context);
  if (!agent.checkContext) return given;
  const checked = await agent.checkContext(given);
  if (checked.ok) return checked.value;
  throw new PerdureError(
    'invalid_input',
    `The context does not fit agent "${agent.name}": ${checked.problem}`,
  );
}

/** Calls users' code, and turns what it throws into a failure that names it and that Temporal may retry. */
export async function callUser<T>(
  what: string,
  signal: AbortSignal,
  code: () => Awaitable<T>,
  failureCode: ErrorCode = 'hook_failed',
): Promise<T> {
  signal.throwIfAborted();
  try {
    return await unlessAborted(signal, (async () => code())());
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof PerdureError && (error.code === failureCode || error.code === 'invalid_input'))
      throw error;
    throw blame(error, { code: failureCode, message: `${what} failed: ${messageOf(error)}` });
  }
}

/** An error from users' code is worth retrying, unless it is one of Perdure's that says otherwise. */
export function blame(error: unknown, failure: Stop['failure']): Stop {
  return new Stop(failure, { retryable: !(error instanceof PerdureError) || error.retryable, cause: error });
}
