import { ModelError } from '../../../agent/types/errors.js';
import type { ModelRequest, ModelSettings } from '../../../agent/types/model.js';
import { loweredTo } from '../../pipeline/1-prepare/settings.js';
import { BUDGETS } from '../../pipeline/1-prepare/thinking.js';
import type { Warn } from '../../pipeline/adapter.js';
import type { SdkCall } from './spec.js';

export type ThinkingSetting = NonNullable<ModelSettings['thinking']>;
type Effort = Extract<ThinkingSetting, string>;

/** Converts the setting for a model that takes a number of tokens. */
export function settingToBudget(thinking: Exclude<ThinkingSetting, false>): number {
  if (typeof thinking === 'object') return thinking.budgetTokens;
  return BUDGETS[thinking === true ? 'medium' : thinking];
}

/** Converts the setting for a model that takes an effort. */
export function settingToEffort(thinking: Exclude<ThinkingSetting, false>): Effort {
  if (typeof thinking !== 'object') return thinking === true ? 'medium' : thinking;
  const efforts = ['minimal', 'low', 'medium', 'high'] as const;
  return efforts.find((effort) => thinking.budgetTokens <= BUDGETS[effort]) ?? 'max';
}

export function leaveOut(
  call: SdkCall,
  settings: readonly ('temperature' | 'topP' | 'stopSequences' | 'seed')[],
  why: string,
  warn: Warn,
): void {
  for (const setting of settings) {
    if (call[setting] !== undefined) warn(`${setting} was left out: ${why}.`);
    call[setting] = undefined;
  }
}

export function clampSettings(
  call: SdkCall,
  max: { temperature: number; stopSequences: number },
  warn: Warn,
): void {
  if ((call.temperature ?? 0) > max.temperature) {
    warn(loweredTo('temperature', max.temperature));
    call.temperature = max.temperature;
  }
  if ((call.stopSequences?.length ?? 0) > max.stopSequences) {
    warn(`Only the first ${max.stopSequences} stopSequences were sent: this model takes no more.`);
    call.stopSequences = call.stopSequences?.slice(0, max.stopSequences);
  }
}

export function warnOfParallelCalls({ settings, tools }: ModelRequest, warn: Warn): void {
  if (settings.parallelToolCalls === false && tools.length)
    warn('parallelToolCalls was left out: this model does not take it.');
}

/** Asks for the format in the system prompt, for a provider that cannot enforce it. */
export function moveFormatToPrompt(call: SdkCall, warn: Warn): void {
  if (!call.responseFormat) return;
  const { schema } = call.responseFormat;
  const fitting = schema ? ` that fits this JSON Schema: ${JSON.stringify(schema)}` : '.';
  call.system.push({ role: 'system', content: `Give your final answer as nothing but JSON${fitting}` });
  call.responseFormat = undefined;
  warn('The format was asked for in the instructions: this model cannot enforce it here.');
}

/**
 * An unsupported provider tool fails the request. If the tool were left out, the model would answer from
 * memory.
 */
export function rejectProviderTool(type: string, why: string): never {
  throw new ModelError(`cannot be given the provider tool ${type}: ${why}.`, { retryable: false });
}
