/** Checks the options that the notifiers share. No error repeats a value, because many of the values are secrets. */
import { invalidDefinition } from '../agent/types/errors.js';
import { functionOption, mustBe, type OptionFields, rule } from '../schema/options.js';
import { isLoopback } from '../server/origin-policy.js';
import type { NotifierOptions } from './types.js';

export const notifierFields: OptionFields<NotifierOptions> = {
  name: mustBe('1 to 64 letters, digits, "_" or "-"', matches(/^[\w-]{1,64}$/)),
  when: functionOption,
};

/** An option that may not be left out, and whose error reads `OWNER: OPTION must be EXPECTED.` */
export function required(expected: string, isValid: (value: unknown) => boolean) {
  return rule(isValid, ({ owner, option }) => `${owner}: ${option} must be ${expected}.`);
}

export function matches(pattern: RegExp): (value: unknown) => boolean {
  return (value) => typeof value === 'string' && pattern.test(value);
}

/** One secret, or several while a secret is being rotated. */
export function secretsOption(expected: string, isValid: (value: unknown) => boolean) {
  return required(`${expected}, or a list of such secrets`, (given) => {
    const secrets = [given].flat();
    return secrets.length > 0 && secrets.every(isValid);
  });
}

/** Parses a URL to which secrets or the content of waits will travel. */
export function secureUrl(what: string, text: unknown): URL {
  const url = typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url.hostname))))
    return invalidDefinition(`${what} must be an https URL, or an http URL on loopback.`);
  if (url.username || url.password) invalidDefinition(`${what} must not hold a user name or a password.`);
  return url;
}
