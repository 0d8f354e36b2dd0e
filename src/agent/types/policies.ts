import { PerdureError } from './errors.js';

/** Milliseconds, or a number with a unit: `'250ms'`, `'30s'`, `'5m'`, `'2h'`, `'7d'`. */
export type Duration = number | `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

/** How a model request or a tool call is retried and timed out. */
export interface Policy {
  /** The total number of attempts, including the first. */
  attempts?: number;
  /** The pause before the second attempt. */
  initialDelay?: Duration;
  /** The factor by which each pause is longer than the previous one. */
  backoff?: number;
  maxDelay?: Duration;
  /** The longest that one attempt may take. */
  timeout?: Duration;
  /** How long a worker may go without a heartbeat before its attempt is given to another worker. */
  heartbeatTimeout?: Duration;
  /** For models: how long a streamed reply may be silent. */
  idleTimeout?: Duration;
}

export interface Policies {
  model?: Policy;
  tool?: Policy;
}

/** A policy in milliseconds, with every field set. */
export type FullPolicy = Record<keyof Policy, number>;

const MINUTE = 60_000;
const COMMON_DEFAULTS = {
  initialDelay: 1000,
  backoff: 2,
  maxDelay: MINUTE,
  // A heartbeat goes out at half of this, so a reply of ten seconds costs one.
  heartbeatTimeout: 11_000,
  idleTimeout: 5 * MINUTE,
};

export const DEFAULT_POLICIES = {
  model: { ...COMMON_DEFAULTS, attempts: 6, timeout: 30 * MINUTE },
  tool: { ...COMMON_DEFAULTS, attempts: 5, timeout: 60 * MINUTE },
  local: { ...COMMON_DEFAULTS, attempts: 5, timeout: 30_000 },
} as const satisfies Record<string, FullPolicy>;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: MINUTE, h: 60 * MINUTE, d: 1440 * MINUTE };
/** Node's timers overflow a little beyond this. */
const MAX_DURATION_MS = 24 * 1440 * MINUTE;

/** Converts a duration to milliseconds. Returns NaN for text that is not a duration. */
export function millisIn(duration: Duration): number {
  if (typeof duration === 'number') return duration;
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(String(duration)) ?? [];
  return Number(amount) * (UNITS[unit] ?? Number.NaN);
}

export function toMillis(duration: Duration, name: string): number {
  const millis = millisIn(duration);
  if (millis >= 1 && millis <= MAX_DURATION_MS) return Math.round(millis);
  throw new PerdureError(
    'invalid_definition',
    `${name} must be from 1 ms to 24 days, in milliseconds or as text like "30s", but is ${JSON.stringify(duration)}.`,
  );
}

/**
 * Validates and merges policies, so that later layers override earlier ones. A field that no layer sets stays unset.
 */
export function mergePolicies(owner: string, ...layers: (Policy | undefined)[]): Partial<FullPolicy> {
  const merged: Partial<FullPolicy> = {};
  for (const [field, value] of layers.flatMap((layer) => Object.entries(layer ?? {}))) {
    if (value !== undefined)
      merged[field as keyof Policy] = parseField(`${owner}: policy.${field}`, field, value);
  }
  return merged;
}

function parseField(name: string, field: string, value: Duration): number {
  const throwInvalid = (rule: string): never => {
    throw new PerdureError('invalid_definition', `${name} ${rule}.`);
  };
  const fields = Object.keys(DEFAULT_POLICIES.model);
  if (!fields.includes(field))
    return throwInvalid(`is not a policy field. The fields are ${fields.join(', ')}`);
  if (field === 'attempts') {
    const valid = typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= 1_000_000;
    return valid ? value : throwInvalid('must be a whole number from 1 to 1,000,000');
  }
  if (field === 'backoff') {
    return typeof value === 'number' && value >= 1 && value <= 100
      ? value
      : throwInvalid('must be from 1 to 100');
  }
  const millis = toMillis(value, name);
  return field === 'heartbeatTimeout' && millis < 2000 ? throwInvalid('must be at least 2s') : millis;
}
