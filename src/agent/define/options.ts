import { invalidDefinition } from '../types/errors.js';
import { isObject } from '../types/json.js';

/** A misspelt option must not pass unseen: `aproval: true` would let a payment through. */
export function checkOptions(owner: string, options: unknown, known: readonly string[]): void {
  if (!isObject(options)) invalidDefinition(`${owner} needs an object of options.`);
  if (typeof options.then === 'function')
    invalidDefinition(`${owner} was given a promise as its options. Await it first.`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown) invalidDefinition(`${owner} has no option "${unknown}". Its options are ${known.join(', ')}.`);
}

/** The rule is the strictest among providers' rules for tool names. */
export function checkName(kind: 'Agent' | 'Tool' | 'Output', name: unknown): void {
  if (typeof name === 'string' && /^[\w-]{1,64}$/.test(name)) return;
  invalidDefinition(`${kind} name ${JSON.stringify(name)} must be 1 to 64 letters, digits, "_" or "-".`);
}

export function checkCount(name: string, value: unknown): void {
  if (value === undefined || (Number.isInteger(value) && (value as number) >= 0)) return;
  invalidDefinition(`${name} must be a whole number, 0 or more, but is ${String(value)}.`);
}

export function checkType(name: string, value: unknown, ...types: string[]): void {
  if (value !== undefined && !types.includes(typeof value))
    invalidDefinition(`${name} must be a ${types.join(' or a ')}.`);
}
