/**
 * Keeps a run that has a cost limit from paying for a request whose cost it could not count.
 *
 * If the first model is certain to have no price, the run fails or pauses, as its limit says. A fallback that
 * has none is left out, since the run can do without it. If only the reply can tell, the request is sent after
 * a warning, and the limit's check of that reply decides.
 */

import type { ToolListing } from '../../agent/define/tool.js';
import type { Paused } from '../../agent/loop/protocol.js';
import { ModelError, PerdureError } from '../../agent/types/errors.js';
import type { Model } from '../../agent/types/model.js';
import { hasNoPrice, priceAdvice, priceStatusOf } from '../../models/cost.js';
import { labelOf } from '../../store/records/replies.js';
import type { RunRecord } from '../../store/records/runs.js';
import { limitsOf } from '../../store/records/runs.js';
import type { StepContext } from '../context/step-context.js';
import { checkLimits } from '../run/limits.js';
import { SuspendAttempt } from '../user-code/hooks.js';
import { type Candidate, candidatesFor } from './choose-models.js';
import { firstToAnswer } from './fallback.js';

/** The run has opened a budget wait in place of sending the request. */
export class PausedForPrice extends SuspendAttempt {
  readonly paused: Paused;

  constructor(paused: Paused) {
    super('The run is waiting for its cost limit to be lifted. Let this error pass.');
    this.paused = paused;
  }
}

/**
 * As `firstToAnswer`, among the models that the run's cost limits allow.
 *
 * @param canPause False for a request from users' code, which cannot pause. The run then does at its next step.
 */
export async function firstPricedToAnswer<T>(
  stepContext: StepContext,
  candidates: Candidate[],
  { canPause }: { canPause: boolean },
  ask: (candidate: Candidate) => Promise<T>,
): Promise<T> {
  const skipped = await checkPrices(stepContext, candidates, canPause);
  const allowed = candidates.filter(({ model }) => !skipped.includes(model));
  return firstToAnswer(stepContext, allowed, ask).catch((error) => {
    if (!(error instanceof ModelError && skipped.length)) throw error;
    throw new ModelError([error.message, ...skipped.map(describeSkipped)].join(' '), error);
  });
}

/** Resolves with the fallbacks to leave out. */
async function checkPrices(
  { worker, token, run, ctx }: StepContext,
  candidates: Candidate[],
  canPause: boolean,
): Promise<Model[]> {
  if (!hasCostLimit(run) && !run.attributes.ancestors) return [];
  const models = candidates.map(({ model }) => model);
  const unpriced: Model[] = [];
  const doubtful: Model[] = [];
  for (const model of models.filter((each) => !hasBeenPriced(run, each))) {
    const status = await priceStatusOf(model);
    if (status === 'none') unpriced.push(model);
    // OpenRouter states the cost of every request.
    if (status === 'in-reply' && model.provider !== 'openrouter') doubtful.push(model);
  }
  if (!unpriced.length && !doubtful.length) return [];

  const first = unpriced.find((model) => model === models[0]);
  const skipped = unpriced.filter((model) => model !== first);
  const outcome = await worker.store.writeAs(token, async (writer): Promise<Paused | Model[]> => {
    if (![writer, ...writer.ancestors].some(({ run }) => hasCostLimit(run))) return [];
    if (first) {
      const reason = `the price of model "${labelOf(first)}" is not known`;
      if (canPause) writer.checkAlive();
      const paused = await checkLimits(worker, writer, {
        at: 'unpriced model',
        reason: `${reason}, so it was not asked`,
        advice: priceAdvice(first),
        canPause,
      });
      if (paused) return paused;
      await writer.warn(ctx.step, [
        `The costUsd limit cannot be kept, because ${reason}. ${priceAdvice(first)}`,
      ]);
    }
    await writer.warn(ctx.step, [...skipped.map(describeSkipped), ...doubtful.map(describeDoubtful)]);
    return skipped;
  });
  if ('paused' in outcome) throw new PausedForPrice(outcome);
  return outcome;
}

/** A run may never call on its sub-agents and hand-offs, so at its start their models get only a warning. */
export async function warnOfUnpricedAgents(stepContext: StepContext, { tools }: ToolListing): Promise<void> {
  if (stepContext.ctx.step !== 1 || !hasCostLimit(stepContext.run)) return;
  for (const name of new Set(tools.flatMap(({ runtime }) => runtime.agent?.name ?? []))) {
    const model = firstModelOf(stepContext, name);
    if (!model || !(await hasNoPrice(model))) continue;
    stepContext.warnings.push(
      `The costUsd limit will stop the run if it calls on agent "${name}", because the price of model "${labelOf(model)}" is not known. ${priceAdvice(model)}`,
    );
  }
}

function firstModelOf({ worker }: StepContext, name: string): Model | undefined {
  const agent = worker.find(name);
  if (!agent || agent.flow || typeof agent.models === 'function') return undefined;
  try {
    return candidatesFor(worker, agent, agent.models)[0]?.model;
  } catch (error) {
    // A model that cannot be resolved fails that agent's own step, if it ever has one.
    if (error instanceof PerdureError) return undefined;
    throw error;
  }
}

function hasCostLimit(run: RunRecord): boolean {
  return limitsOf(run).costUsd != null;
}

/** Whether this model's replies have brought their cost in this run, whatever was expected of it. */
function hasBeenPriced({ attributes: { spending = [] } }: RunRecord, model: Model): boolean {
  return spending.some(
    (part) => part.model === labelOf(model) && part.usage.costUsd && !part.usage.costUnknown,
  );
}

function describeSkipped(model: Model): string {
  return `The fallback "${labelOf(model)}" is left out, because the run has a costUsd limit and that model's price is not known. ${priceAdvice(model)}`;
}

function describeDoubtful(model: Model): string {
  return `Model "${labelOf(model)}" has no known price, so the costUsd limit stops the run unless each reply states its cost or names a model in the price list. ${priceAdvice(model)}`;
}
