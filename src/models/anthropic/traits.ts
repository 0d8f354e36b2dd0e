import type { SchemaRules } from '../schema/tools.js';

/** What a family of Anthropic's models accepts. */
export interface Traits {
  /** Sent when the caller sets no limit, since the API requires one. */
  maxTokens: number;
  strictTools: boolean;
  forcedTools: boolean;
}

const CURRENT: Traits = { maxTokens: 16_384, strictTools: true, forcedTools: true };

/** The first match wins. */
const FAMILIES: readonly [RegExp, Partial<Traits>][] = [
  [/claude-(fable|mythos|[a-z]+-5-[5-9]\b)/, { forcedTools: false }],
  [/claude-3-[57]-/, { maxTokens: 8192, strictTools: false }],
  [/claude-3-/, { maxTokens: 4096, strictTools: false }],
  [/claude-(sonnet|opus)-4-(0|\d{8})/, { strictTools: false }],
];

export function traitsOf(name: string): Traits {
  return { ...CURRENT, ...FAMILIES.find(([pattern]) => pattern.test(name))?.[1] };
}

export function schemaRulesOf(name: string): SchemaRules {
  const strict = {
    // A request may hold only a few strict tools, so they are kept for those that ask.
    byDefault: false,
    requiresEveryProperty: false,
    allowsRecursion: false,
    constraints: ['pattern'],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'uri', 'ipv4', 'ipv6', 'uuid'],
  };
  return { propertyName: /^[\w.-]{1,64}$/, strict: traitsOf(name).strictTools ? strict : undefined };
}
