import type { ModelSettings } from '../agent/model.js';
import type { Warn } from './adapter.js';
import type { Profile } from './profile.js';
import type { Thinking } from './thinking.js';

/** The settings without those that the model would refuse, and with the rest brought into its range. */
export function acceptedSettings(
  asked: ModelSettings,
  profile: Profile,
  thinking: Thinking,
  warn: Warn,
): ModelSettings {
  const settings = { ...asked };
  const leaveOut = (name: Profile['unsupportedSettings'][number], when: string) => {
    const value = settings[name];
    if (value !== undefined && !(Array.isArray(value) && !value.length))
      warn(`${name} was left out: this model does not take it${when}.`);
    settings[name] = undefined;
  };
  for (const name of profile.unsupportedSettings) leaveOut(name, '');
  if (thinking.on && !profile.samplesWhileThinking) {
    for (const name of ['temperature', 'topP'] as const) leaveOut(name, ' while it reasons');
  }
  for (const [name, most] of [
    ['temperature', profile.maxTemperature],
    ['maxTokens', profile.maxTokens],
  ] as const) {
    if ((settings[name] ?? 0) <= most) continue;
    warn(`${name} was lowered to ${most}, the most that this model takes.`);
    settings[name] = most;
  }
  return settings;
}
