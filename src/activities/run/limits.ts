/** Limits on usage. A run's cover the runs below it too, so they are kept here, where the whole tree is in view. */

import type { Excess, LimitCheck } from '../../agent/loop/limits.js';
import type { Paused } from '../../agent/loop/protocol.js';
import { RunFailure } from '../../agent/types/errors.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, limitsOf, type RunRecord } from '../../store/records/runs.js';
import { saveWait } from '../../store/records/waits.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { RAISE_JSON_SCHEMA } from '../waits/kinds/budget.js';
import { publishWait } from '../waits/publish-wait.js';

function excessOf(run: RunRecord, check: LimitCheck): Excess | undefined {
  const requests = (run.usage.requests ?? 0) - (run.attributes.turn?.usage.requests ?? 0);
  const excess = check(limitsOf(run), { ...run.usage, requests });
  if (!excess?.unpriced) return excess;
  return {
    ...excess,
    failure: { ...excess.failure, message: excess.failure.message + unpricedModelsOf(run) },
  };
}

/** Names the models that the run has used and whose cost is not known, as sentences to end a message with. */
function unpricedModelsOf({ attributes: { spending = [] } }: RunRecord): string {
  const models = new Set(spending.filter(({ usage }) => usage.costUnknown).map(({ model }) => `"${model}"`));
  if (!models.size) return '';
  return ` Give ${[...models].join(' and ')} a price, in US dollars for a million tokens: { price: { input, output } }.`;
}

/** Throws when a limit of the run, or of one above it, stands in the way and is not one to pause at. */
export function checkLimits(writer: RunWriter, check: LimitCheck): void {
  for (const { run } of [writer, ...writer.ancestors]) {
    const excess = limitsOf(run).onExceeded === 'wait' ? undefined : excessOf(run, check);
    if (!excess) continue;
    const { failure, unpriced } = excess;
    const own = run.attributes.ancestors
      ? ` It is the sub-agent's own: ${unpriced ? 'lift' : 'raise'} it in the limits of "${run.agent}".`
      : '';
    const whose = run === writer.run ? own : ` It is that of run "${run.id}", which this one is a part of.`;
    throw new RunFailure({ ...failure, message: failure.message + whose });
  }
}

/** As `checkLimits`, and for a limit to pause at, asks for more. All who reach one limit share one wait. */
export async function pauseAtLimits(
  worker: WorkerRuntime,
  writer: RunWriter,
  check: LimitCheck,
): Promise<Paused | undefined> {
  checkLimits(writer, check);
  for (const holder of [writer, ...writer.ancestors]) {
    const { run } = holder;
    const excess = excessOf(run, check);
    if (!excess) continue;
    const { name, failure, unpriced } = excess;
    const { epoch = 0, timesRaised = 0, turn } = run.attributes;
    const limit = limitsOf(run)[name] ?? null;
    const id = `w_${deriveId(run, 16, 'budget', name, limit, timesRaised, epoch, turn?.number ?? 0)}`;
    const record = await publishWait(holder, {
      wait: {
        id,
        kind: 'budget',
        step: run.step,
        reason: failure.message,
        args: { [name]: limit },
        schema: RAISE_JSON_SCHEMA,
      },
      call: { step: run.step, index: -1 },
      policy: worker.find(run.agent)?.waits,
    });
    const paused = [...new Set([...(record.budget?.paused ?? []), writer.run.id])];
    await saveWait(holder, { ...record, budget: { name, paused, unpriced } });
    return { paused: id };
  }
  return undefined;
}
