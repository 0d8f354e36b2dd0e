import type { ModelSettings } from '../../../agent/types/model.js';
import type { FullProfile } from '../../catalog/profile.js';
import type { ThinkingPlan, Warn } from '../adapter.js';

/** Removes the settings that the model would reject, and lowers the others to its maximum. */
export function acceptedSettings(
  asked: ModelSettings,
  profile: FullProfile,
  thinking: ThinkingPlan,
  warn: Warn,
): ModelSettings {
  const settings = { ...asked };
  const leaveOut = (name: FullProfile['unsupportedSettings'][number], when: string) => {
    const value = settings[name];
    if (value !== undefined && !(Array.isArray(value) && !value.length))
      warn(`${name} was left out: this model does not take it${when}.`);
    settings[name] = undefined;
  };
  for (const name of profile.unsupportedSettings) leaveOut(name, '');
  if (thinking.on && !profile.samplesWhileThinking) {
    for (const name of ['temperature', 'topP'] as const) leaveOut(name, ' while it reasons');
  }
  if (settings.temperature !== undefined && !profile.topPBesideTemperature)
    leaveOut('topP', ' beside temperature');
  for (const [name, max] of [
    ['temperature', profile.maxTemperature],
    ['maxTokens', profile.maxTokens],
  ] as const) {
    if ((settings[name] ?? 0) <= max) continue;
    warn(loweredTo(name, max));
    settings[name] = max;
  }
  return settings;
}

/**
 * Groups of prefixes that serve the same models. Users may assume that such prefixes share their
 * `providerOptions`.
 */
const RELATED_PREFIXES = [
  ['openai', 'openai-chat', 'azure', 'azure-responses'],
  ['google', 'google-cloud', 'vertex'],
];

/** Warns of options under a related prefix. They are not sent, since that prefix's API has other fields. */
export function warnOfStrayOptions(
  { providerOptions = {} }: ModelSettings,
  provider: string,
  warn: Warn,
): void {
  if (providerOptions[provider]) return;
  for (const key of RELATED_PREFIXES.find((group) => group.includes(provider)) ?? []) {
    if (Object.keys(providerOptions[key] ?? {}).length)
      warn(`providerOptions under "${key}" were left out: this model reads those under "${provider}".`);
  }
}

export function loweredTo(setting: string, max: number): string {
  return `${setting} was lowered to ${max}, the most that this model takes.`;
}
