import type { AgentRuntime } from '../../agent/define/agent.js';
import type { RunContext } from '../../agent/define/context.js';
import type { RunRequest } from '../../agent/define/schemas.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Message } from '../../agent/types/messages.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';

/** One attempt's view of one step of a run. */
export interface StepContext {
  worker: WorkerRuntime;
  /** Passed with every write that the attempt makes. */
  token: AttemptToken;
  run: RunRecord;
  agent: AgentRuntime;
  request: RunRequest;
  ctx: RunContext;
  /** Gathered here, and logged with the step's next write. */
  warnings: string[];
  /** What the step's request was made from, once it has been. */
  transcript?: readonly Message[];
  runStorage: RunStorage;
}

export function readRunRequest(worker: WorkerRuntime, run: RunRecord): Promise<RunRequest> {
  return worker.store.read((db) => worker.store.content.get<RunRequest>(db, run.request));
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

/**
 * Makes `memory` and `artifacts` for one pass through some code. Writes are matched to an earlier attempt's
 * by counting, so code that a retry may skip while it runs the rest needs a `section` of its own.
 */
export type RunStorage = (section?: string) => Pick<RunContext, 'memory' | 'artifacts'>;

/** The scope for code that a retry may skip. */
export function withIdempotencyScope(stepContext: StepContext, section: string): StepContext {
  return { ...stepContext, ctx: { ...stepContext.ctx, ...stepContext.runStorage(section) } };
}
