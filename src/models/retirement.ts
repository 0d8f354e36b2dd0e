/** Tells users that a model is retired. The request is still sent, since only the provider knows for sure. */
import { ModelError } from '../agent/types/errors.js';
import type { Model } from '../agent/types/model.js';
import { RECOMMENDED_MODELS } from '../agent/types/recommended-models.js';
import { RETIRED_PROVIDERS, RETIREMENT_SCHEDULES, type RetirementSchedule } from './catalog/retirements.js';

/** How providers say that they do not serve a model, when the status alone does not. */
const NOT_SERVED = /retired|deprecat|not.found|does not exist|no longer|(invalid|unknown) model/i;

/**
 * Returns the catalog's notice of a model's retirement, if there is one. A retirement day is compared with
 * the catalog's date and not with the clock, so one release always gives the same notice.
 */
export function retirementNotice(provider: string, name: string): string | undefined {
  const closed = RETIRED_PROVIDERS.get(provider);
  if (closed) {
    return `${closed.service} was retired on ${closed.on}. Use another provider's model, such as "${RECOMMENDED_MODELS.openai}".`;
  }
  const schedule = RETIREMENT_SCHEDULES.find(({ providers }) => providers.includes(provider));
  const retirement = schedule && retirementIn(schedule, name);
  if (!retirement) return undefined;

  const { on } = retirement;
  const phrase = !on
    ? 'is due to retire'
    : `${on <= schedule.source.date ? 'was retired' : 'is due to retire'} on ${on}`;
  const replacement = currentReplacement(schedule, name);
  const advice = replacement
    ? `Use "${provider}:${replacement}" instead.`
    : 'Its maker names no replacement.';
  return `Model "${provider}:${name}" ${phrase}. ${advice}`;
}

function retirementIn({ retirements }: RetirementSchedule, name: string) {
  return retirements.find(({ names }) => names.includes(name.replace(/^models\//, '')));
}

/** Follows the chain of replacements to a model that is not retired itself. */
function currentReplacement(schedule: RetirementSchedule, name: string): string | undefined {
  const retirement = retirementIn(schedule, name);
  if (!retirement) return name;
  return retirement.replacement && currentReplacement(schedule, retirement.replacement);
}

/** Adds a retired model's notice to the warnings of its replies, and to the error when its provider refuses it. */
export function withRetirementNotice(model: Model): Model {
  const notice = retirementNotice(model.provider, model.name);
  if (!notice) return model;
  const isNotServed = ({ status, message }: ModelError) =>
    RETIRED_PROVIDERS.has(model.provider) || status === 404 || status === 410 || NOT_SERVED.test(message);
  return {
    ...model,
    async request(request, options) {
      try {
        const reply = await model.request(request, options);
        return { ...reply, warnings: [...(reply.warnings ?? []), notice] };
      } catch (error) {
        if (!(error instanceof ModelError && isNotServed(error))) throw error;
        throw new ModelError(`${error.message.replace(/\.?$/, '.')} ${notice}`, error);
      }
    },
  };
}
