/** Parsers for the values of flags. Commander passes the value, and the result for any earlier use of the flag. */

import { InvalidArgumentError } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { Duration } from '../../agent/types/policies.js';

/** Rejects an empty value, so that an unset shell variable does not silently select the default. */
export function nonEmpty(value: string): string {
  if (value.trim()) return value;
  throw new InvalidArgumentError('It must not be empty.');
}

export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, nonEmpty(value)];
}

export function integerBetween(least: number, most: number): (value: string) => number {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function parseDurationFlag(value: string): Duration {
  if (/^\d+(\.\d+)?(ms|s|m|h|d)$/.test(value) && Number.parseFloat(value) > 0) return value as Duration;
  throw new InvalidArgumentError('It must be a number above 0 with a unit, such as 500ms, 30s or 5m.');
}

/** Parses `name=value`, and adds it to the values from earlier uses of the flag. */
export function addNamedValue<T>(
  given: string,
  earlier: Record<string, T>,
  read: (value: string, name: string) => T,
): Record<string, T> {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(given) ?? [];
  if (name === undefined) return rejectValue('It must be a name, "=" and a value.');
  if (Object.hasOwn(earlier, name)) return rejectValue('That name has been given already.');
  return { ...earlier, [name]: read(nonEmpty(value), name) };
}

/**
 * Parses a `--metadata` label. A value is read as a number, a boolean or null only if JSON would write it back
 * unchanged, so `1.10` and a long order number stay text.
 */
export function parseMetadataFlag(given: string, earlier: Metadata = {}): Metadata {
  return addNamedValue(given, earlier, (value) => {
    try {
      const parsed = JSON.parse(value);
      const scalar = parsed === null || typeof parsed !== 'object';
      return typeof parsed === 'string' || (scalar && JSON.stringify(parsed) === value) ? parsed : value;
    } catch {
      return value;
    }
  });
}

export function rejectValue(reason: string): never {
  throw new InvalidArgumentError(reason);
}
