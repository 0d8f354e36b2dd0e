import type { ModelSettings } from '../../agent/model.js';
import type { Warn } from '../adapter.js';
import type { SchemaRules } from '../schema/tools.js';

/** What a family of models accepts, on either of OpenAI's APIs. */
export interface Traits {
  reasons: 'never' | 'when-asked' | 'by-default' | 'unknown';
  systemRole: 'system' | 'user';
  stopSequences: boolean;
  parallelToolCalls: boolean;
}

const UNKNOWN: Traits = {
  reasons: 'unknown',
  systemRole: 'system',
  stopSequences: true,
  parallelToolCalls: true,
};
const O_SERIES = { reasons: 'by-default', stopSequences: false, parallelToolCalls: false } as const;

/** The first match wins. */
const FAMILIES: readonly [RegExp, Partial<Traits>][] = [
  [/^o1-(mini|preview)/, { ...O_SERIES, systemRole: 'user' }],
  [/^o\d/, O_SERIES],
  [/^(gpt-[34]|chatgpt-|gpt-5-chat)/, { reasons: 'never' }],
  [/^gpt-5\.[1-4](?!\d|.*-(pro|codex|chat))/, { reasons: 'when-asked', stopSequences: false }],
  [/^(gpt-[5-9]|codex-)/, { reasons: 'by-default', stopSequences: false }],
];

export function traitsOf(name: string): Traits {
  const base = name.replace(/^(ft:|openai\/)/, '');
  return { ...UNKNOWN, ...FAMILIES.find(([pattern]) => pattern.test(base))?.[1] };
}

export const OPENAI_SCHEMAS: SchemaRules = {
  strict: {
    byDefault: true,
    requiresEveryProperty: true,
    allowsRecursion: true,
    constraints: [
      'pattern',
      'multipleOf',
      'minimum',
      'maximum',
      'exclusiveMinimum',
      'exclusiveMaximum',
      'minItems',
      'maxItems',
    ],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'ipv4', 'ipv6', 'uuid'],
  },
};

const MAX_TEMPERATURE = 2;

/** `effort` is the reasoning effort that the caller asked for, if any. */
export function sampling(
  { temperature, topP }: ModelSettings,
  { reasons }: Traits,
  effort: unknown,
  warn: Warn,
): { temperature?: number; top_p?: number } {
  const isOn = effort ? effort !== 'none' : reasons === 'by-default';
  if (isOn && reasons !== 'never' && reasons !== 'unknown') {
    if (temperature !== undefined)
      warn('temperature was left out: this model does not take it while it reasons.');
    if (topP !== undefined) warn('topP was left out: this model does not take it while it reasons.');
    return {};
  }
  if (temperature === undefined || temperature <= MAX_TEMPERATURE) return { temperature, top_p: topP };
  warn(`temperature was lowered to ${MAX_TEMPERATURE}, the most that this API takes.`);
  return { temperature: MAX_TEMPERATURE, top_p: topP };
}
