import type { AgentRuntime } from '../../agent/define/agent.js';
import type { RunContext } from '../../agent/define/context.js';
import type { RunRequest } from '../../agent/define/schemas.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Message } from '../../agent/types/messages.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import type { Suspension } from './suspension.js';

/** One attempt's view of one step of a run. */
export interface StepContext {
  worker: WorkerRuntime;
  /** Passed with every write that the attempt makes. */
  token: AttemptToken;
  run: RunRecord;
  agent: AgentRuntime;
  request: RunRequest;
  /** The context that users' code is given. */
  ctx: RunContext;
  /** Warnings that the attempt has collected. They are logged when the step's next model request starts. */
  warnings: string[];
  /** Set for a model step that the workflow has scheduled again, while it waits out a provider's outage. */
  isInOutage?: true;
  /** The transcript that the step's model request was built from. `buildRequest` sets it. */
  transcript?: readonly Message[];
  runStorage: RunStorage;
  suspension: Suspension;
  /** The users' tokens that the attempt has been given. They are redacted in what its tool returns, throws and reports. */
  secrets: string[];
}

export function readRunRequest(worker: WorkerRuntime, run: RunRecord): Promise<RunRequest> {
  return worker.store.read((db) => worker.store.content.get<RunRequest>(db, run.request));
}

/** Validates a copy of the run's context against the agent's context schema, and returns the parsed value. */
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

/**
 * Creates `memory` and `artifacts` in an idempotency scope. Within a scope, a retry's nth write to a key is taken to
 * repeat the earlier attempt's nth write. Code that a retry may skip would shift that count for the code after it, so
 * such code needs its own `scopeName`. The name goes into stored ids, and must not change.
 */
export type RunStorage = (scopeName?: string) => Pick<RunContext, 'memory' | 'artifacts'>;

/** Returns a copy of the context whose `memory` and `artifacts` use the named idempotency scope. See `RunStorage`. */
export function withIdempotencyScope(stepContext: StepContext, scopeName: string): StepContext {
  return { ...stepContext, ctx: { ...stepContext.ctx, ...stepContext.runStorage(scopeName) } };
}
