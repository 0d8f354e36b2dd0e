/**
 * Keeps a run that has a cost limit from paying for a request whose cost it could not count.
 *
 * If the first model is known to have no price, the run fails or pauses, as its limit says. A fallback with no price is
 * skipped, since the run can do without it. If a model's price can be known only from its reply, a warning is logged
 * and the request is sent. The limit is then checked against that reply.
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
import { askWithFallback } from './fallback.js';

/** The run has opened a budget wait in place of sending the request. */
export class PausedForPrice extends SuspendAttempt {
  readonly paused: Paused;

  constructor(paused: Paused) {
    super('The run is waiting for its cost limit to be lifted. Let this error pass.');
    this.paused = paused;
  }
}

/**
 * Like `askWithFallback`, but asks only the models that the cost limits of the run and its ancestors allow.
 *
 * @param canPause False for a request from users' code, which cannot pause. The run then pauses at its next step.
 */
export async function askWithPricedFallback<T>(
  stepContext: StepContext,
  candidates: Candidate[],
  { canPause }: { canPause: boolean },
  ask: (candidate: Candidate) => Promise<T>,
): Promise<T> {
  const skipped = await checkPrices(stepContext, candidates, canPause);
  const allowed = candidates.filter(({ model }) => !skipped.includes(model));
  return askWithFallback(stepContext, allowed, ask).catch((error) => {
    if (!(error instanceof ModelError && skipped.length)) throw error;
    throw new ModelError([error.message, ...skipped.map(describeSkipped)].join(' '), error);
  });
}

/** Returns the fallbacks to skip. Throws if the first model has no price and a cost limit fails or pauses the run. */
async function checkPrices(
  { worker, token, run, ctx }: StepContext,
  candidates: Candidate[],
  canPause: boolean,
): Promise<Model[]> {
  if (!hasCostLimit(run) && !run.attributes.ancestors) return [];
  const models = candidates.map(({ model }) => model);
  const unpriced: Model[] = [];
  const pricedOnlyByReply: Model[] = [];
  for (const model of models.filter((each) => !hasBeenPriced(run, each))) {
    const status = await priceStatusOf(model);
    if (status === 'none') unpriced.push(model);
    // OpenRouter states the cost of every request.
    if (status === 'in-reply' && model.provider !== 'openrouter') pricedOnlyByReply.push(model);
  }
  if (!unpriced.length && !pricedOnlyByReply.length) return [];

  const unpricedFirst = unpriced.find((model) => model === models[0]);
  const skipped = unpriced.filter((model) => model !== unpricedFirst);
  const outcome = await worker.store.writeAs(token, async (writer): Promise<Paused | Model[]> => {
    if (![writer, ...writer.ancestors].some(({ run }) => hasCostLimit(run))) return [];
    if (unpricedFirst) {
      const reason = `the price of model "${labelOf(unpricedFirst)}" is not known`;
      if (canPause) writer.checkAlive();
      const paused = await checkLimits(worker, writer, {
        at: 'unpriced model',
        reason: `${reason}, so it was not asked`,
        advice: priceAdvice(unpricedFirst),
        canPause,
      });
      if (paused) return paused;
      await writer.warn(ctx.step, [
        `The costUsd limit cannot be kept, because ${reason}. ${priceAdvice(unpricedFirst)}`,
      ]);
    }
    await writer.warn(ctx.step, [
      ...skipped.map(describeSkipped),
      ...pricedOnlyByReply.map(describePricedOnlyByReply),
    ]);
    return skipped;
  });
  if ('paused' in outcome) throw new PausedForPrice(outcome);
  return outcome;
}

/**
 * At a run's first step, warns of sub-agents and hand-off targets whose first model has no price. This is only a
 * warning, because the run may never use those agents.
 */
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
    // A model that cannot be resolved is reported by that agent's own step, if the agent is ever used.
    if (error instanceof PerdureError) return undefined;
    throw error;
  }
}

function hasCostLimit(run: RunRecord): boolean {
  return limitsOf(run).costUsd != null;
}

/** Whether this run already has a known cost for the model's replies, whatever the price list says. */
function hasBeenPriced({ attributes: { spending = [] } }: RunRecord, model: Model): boolean {
  return spending.some(
    (part) => part.model === labelOf(model) && part.usage.costUsd && !part.usage.costUnknown,
  );
}

function describeSkipped(model: Model): string {
  return `The fallback "${labelOf(model)}" is left out, because the run has a costUsd limit and that model's price is not known. ${priceAdvice(model)}`;
}

function describePricedOnlyByReply(model: Model): string {
  return `Model "${labelOf(model)}" has no known price, so the costUsd limit stops the run unless each reply states its cost or names a model in the price list. ${priceAdvice(model)}`;
}
