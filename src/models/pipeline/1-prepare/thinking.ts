import { countOf, type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { ModelSettings } from '../../../agent/types/model.js';
import { EFFORTS, type Effort, type FullProfile } from '../../catalog/profile.js';
import type { ThinkingPlan, Warn } from '../adapter.js';

export const MIN_BUDGET = 1024;
/** The tokens to reserve for the answer when a thinking budget would use all of `maxTokens`. */
export const ANSWER_TOKENS = 4096;

export const BUDGETS: Readonly<Record<Effort, number>> = {
  minimal: MIN_BUDGET,
  low: 2048,
  medium: 8192,
  high: 16_384,
  xhigh: 20_480,
  max: 24_576,
};

/** The plan for no thinking. It is explicit only for a model that would otherwise think. */
export function noThinking({ thinking }: FullProfile): ThinkingPlan {
  return { on: false, explicit: thinking === 'default' };
}

/**
 * Turns the `thinking` setting into the nearest plan that the model accepts. `extra` is the caller's
 * `providerOptions` for this provider, which take priority over the setting.
 */
export function planThinking(
  settings: ModelSettings,
  extra: Fields,
  profile: FullProfile,
  warn: Warn,
): ThinkingPlan {
  const fromOptions = thinkingIn(extra);
  if (fromOptions) return fromOptions;
  const { thinking: asked } = settings;
  const { thinking: mode, thinkingEfforts: efforts } = profile;
  if (asked === undefined) return { on: mode === 'default' || mode === 'always', explicit: false };
  if (mode === 'never') {
    if (asked)
      warn('thinking was left out: this model is not known to take it. Its profile can say otherwise.');
    return noThinking(profile);
  }
  if (asked === false) {
    if (mode !== 'always') return noThinking(profile);
    warn('thinking cannot be turned off for this model, so it thinks as little as it can.');
    return { on: true, explicit: true, effort: nearestEffort('minimal', efforts) };
  }

  const isBudget = typeof asked === 'object';
  if (profile.thinkingBudget && (isBudget || (!efforts.length && (asked !== true || mode === 'optional')))) {
    const budget = isBudget ? asked.budgetTokens : BUDGETS[asked === true ? 'medium' : asked];
    return budgetWithinLimit(budget, settings, profile, warn);
  }
  if (asked === true) return { on: true, explicit: true };
  const wanted = isBudget ? (EFFORTS.find((each) => BUDGETS[each] >= asked.budgetTokens) ?? 'max') : asked;
  const effort = nearestEffort(wanted, efforts);
  if (!effort) warn('The amount of thinking was left out: this model decides that itself.');
  else if (isBudget) warn(`The thinking budget became the effort "${effort}": this model takes no budget.`);
  else if (effort !== wanted && wanted !== 'max')
    warn(`thinking became "${effort}", the nearest effort that this model takes.`);
  return { on: true, explicit: true, effort };
}

/**
 * Returns the effort in `efforts` that is nearest to `wanted`. If two are equally near, it returns the lower.
 */
function nearestEffort(wanted: Effort, efforts: readonly Effort[]): Effort | undefined {
  const distance = (effort: Effort) => Math.abs(EFFORTS.indexOf(effort) - EFFORTS.indexOf(wanted));
  return EFFORTS.filter((effort) => efforts.includes(effort)).sort((a, b) => distance(a) - distance(b))[0];
}

/** Expresses a plan as an effort, for an API in which only the effort turns thinking on or off. */
export function effortOf(thinking: ThinkingPlan, profile: FullProfile): Effort | 'none' | undefined {
  if (!thinking.explicit) return undefined;
  if (!thinking.on) return 'none';
  const { budget } = thinking;
  if (budget !== undefined)
    return budget <= BUDGETS.low ? 'low' : budget <= BUDGETS.medium ? 'medium' : 'high';
  const needsOne = profile.thinking === 'optional';
  return (
    thinking.effort ?? (needsOne ? (nearestEffort('medium', profile.thinkingEfforts) ?? 'medium') : undefined)
  );
}

export function canForceTool({ forcedTool }: FullProfile, { on, budget }: ThinkingPlan): boolean {
  if (forcedTool === 'without-thinking') return !on;
  return forcedTool === 'without-budget' ? budget === undefined : forcedTool;
}

/**
 * A run has other ways to ask for its output, so it does not force a call if that would stop the model's
 * thinking.
 */
export function canForceOutputTool(profile: FullProfile, thinking: ThinkingPlan): boolean {
  return canForceTool(profile, thinking) && !(thinking.on && profile.forcingStopsThinking);
}

/**
 * Whether the model needs the Responses API for tools. Chat Completions would take them only with thinking
 * off, and this model always thinks.
 */
export function takesToolsOnlyOnResponses({ thinking, thinksBesideTools }: FullProfile): boolean {
  return thinking === 'always' && !thinksBesideTools;
}

function budgetWithinLimit(
  wanted: number,
  settings: ModelSettings,
  profile: FullProfile,
  warn: Warn,
): ThinkingPlan {
  const limit = Math.min(settings.maxTokens ?? profile.maxTokens, profile.maxTokens);
  if (limit <= MIN_BUDGET) {
    warn(`thinking was left out: it needs a maxTokens above ${MIN_BUDGET}.`);
    return profile.thinking === 'always' ? { on: true, explicit: false } : noThinking(profile);
  }
  const fitting = wanted < limit ? wanted : limit - Math.min(ANSWER_TOKENS, limit >> 1);
  const budget = Math.max(MIN_BUDGET, fitting);
  if (budget !== wanted)
    warn(`The thinking budget became ${budget}: it must be at least ${MIN_BUDGET}, and below maxTokens.`);
  return { on: true, explicit: true, budget };
}

const THINKING_OFF: readonly unknown[] = ['disabled', 'between_tools', 'none', false];

/** Reads the plan from the caller's `providerOptions`, under any provider's field names. */
function thinkingIn(extra: Fields): ThinkingPlan | undefined {
  const thinking = fieldsOf(extra.thinking);
  const reasoning = fieldsOf(extra.reasoning);
  const value =
    thinking.type ?? extra.reasoning_effort ?? reasoning.effort ?? reasoning.max_tokens ?? reasoning.enabled;
  if (value === undefined || value === null) return undefined;
  const on = !THINKING_OFF.includes(value);
  return { on, explicit: false, budget: countOf(thinking.budget_tokens ?? reasoning.max_tokens) };
}
