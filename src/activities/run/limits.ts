/**
 * The one place where limits on usage are checked. A run's limits also cover its descendants, so each check looks at
 * the run and at all of its ancestors, inside the transaction that would go on to spend.
 *
 * A limit that is reached fails the run. With `onExceeded: 'wait'` it opens a budget wait instead, but only at a point
 * from which the workflow can try again. At any other point such a limit lets the work through, and the run pauses at
 * the next point that allows it.
 */

import type { Excess, LimitCheck } from '../../agent/loop/limits.js';
import { afterReply, beforeCalls, beforeRequest, withoutPrice } from '../../agent/loop/limits.js';
import type { Paused, PlannedCall } from '../../agent/loop/protocol.js';
import { BUILT_IN, isBuiltIn } from '../../agent/types/built-in-steps.js';
import { RunFailure } from '../../agent/types/errors.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import { deriveId, limitsOf } from '../../store/records/runs.js';
import { saveWaitWithoutNotifying } from '../../store/records/waits.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { RAISE_JSON_SCHEMA } from '../waits/kinds/budget.js';
import { publishWait } from '../waits/publish-wait.js';

/** The points at which limits are checked. */
export type LimitPoint =
  /** Before a step adds to the transcript. */
  | { at: 'step' }
  /** Before each request. A fallback list, a hook or `ctx.requestModel` may make several within one step. */
  | { at: 'request' }
  /** After a reply, before any of its calls runs. */
  | { at: 'reply'; calls: readonly PlannedCall[] }
  /** Before a request to a model that has no price. Users' code cannot pause, so its requests say so. */
  | { at: 'unpriced model'; reason: string; advice: string; canPause: boolean }
  /** Before a flow's step. `callsInProgress` counts earlier steps that are not in the run's usage yet. */
  | { at: 'flow step'; name: string; callsInProgress: number };

function ruleAt(point: LimitPoint): { check: LimitCheck; canPause: boolean } {
  switch (point.at) {
    case 'step':
      return { check: beforeRequest, canPause: true };
    case 'request':
      return { check: beforeRequest, canPause: false };
    case 'reply': {
      const toRun = point.calls.filter(({ settled }) => !settled);
      // With nothing to run, the reply may be the run's last, so nobody is asked before the next step's own check.
      return { check: afterReply(toRun.filter(({ output }) => !output).length), canPause: toRun.length > 0 };
    }
    case 'unpriced model':
      return { check: withoutPrice(point.reason, point.advice), canPause: point.canPause };
    case 'flow step': {
      const calls = isBuiltIn(point.name) ? 0 : point.callsInProgress + 1;
      return { check: point.name === BUILT_IN.model ? beforeRequest : beforeCalls(calls), canPause: true };
    }
  }
}

/** Throws if a limit fails the run, and returns the budget wait if one pauses it. Otherwise the work may go on. */
export async function checkLimits(
  worker: WorkerRuntime,
  writer: RunWriter,
  point: LimitPoint,
): Promise<Paused | undefined> {
  const { check, canPause } = ruleAt(point);
  const reached = [writer, ...writer.ancestors].flatMap((owner) => {
    const excess = excessOf(owner.run, check);
    return excess ? { owner, excess } : [];
  });
  const fatal = reached.find(({ owner }) => limitsOf(owner.run).onExceeded !== 'wait');
  if (fatal) throw limitFailure(writer.run, fatal.owner.run, fatal.excess);
  const [nearest] = reached;
  return nearest && canPause ? pause(worker, writer.run, nearest.owner, nearest.excess) : undefined;
}

function excessOf(run: RunRecord, check: LimitCheck): Excess | undefined {
  // In a conversation, the limit on requests counts for each turn.
  const requests = (run.usage.requests ?? 0) - (run.attributes.turn?.usage.requests ?? 0);
  const excess = check(limitsOf(run), { ...run.usage, requests });
  if (!excess?.unpriced) return excess;
  return {
    ...excess,
    failure: { ...excess.failure, message: excess.failure.message + unpricedModelsOf(run) },
  };
}

/** Names the models that the run has used and whose cost is not known, as a sentence to end a message with. */
function unpricedModelsOf({ attributes: { spending = [] } }: RunRecord): string {
  const models = new Set(spending.filter(({ usage }) => usage.costUnknown).map(({ model }) => `"${model}"`));
  if (!models.size) return '';
  return ` Give ${[...models].join(' and ')} a price, in US dollars for a million tokens: { price: { input, output } }.`;
}

/** In a tree of runs, the message also says whose limit it is. */
function limitFailure(run: RunRecord, owner: RunRecord, { failure, unpriced }: Excess): RunFailure {
  const own = owner.attributes.ancestors
    ? ` It is the sub-agent's own: ${unpriced ? 'lift' : 'raise'} it in the limits of "${owner.agent}".`
    : '';
  const whose = owner === run ? own : ` It is that of run "${owner.id}", which this one is a part of.`;
  return new RunFailure({ ...failure, message: failure.message + whose });
}

/** Opens a budget wait on the run that owns the limit. All runs that reach one limit derive one id, and share the wait. */
async function pause(
  worker: WorkerRuntime,
  run: RunRecord,
  owner: RunWriter,
  { name, failure, unpriced }: Excess,
): Promise<Paused> {
  const { step, agent, attributes } = owner.run;
  const { epoch = 0, timesRaised = 0, turn } = attributes;
  const limit = limitsOf(owner.run)[name] ?? null;
  const id = `w_${deriveId(owner.run, 16, 'budget', name, limit, timesRaised, epoch, turn?.number ?? 0)}`;
  const record = await publishWait(owner, {
    wait: {
      id,
      kind: 'budget',
      step,
      reason: failure.message,
      args: { [name]: limit },
      schema: RAISE_JSON_SCHEMA,
    },
    call: { step, index: -1 },
    policy: worker.find(agent)?.waits,
  });
  const paused = [...new Set([...(record.budget?.paused ?? []), run.id])];
  await saveWaitWithoutNotifying(owner, { ...record, budget: { name, paused, unpriced } });
  return { paused: id };
}
