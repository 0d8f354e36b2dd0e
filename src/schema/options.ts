/**
 * The parts from which schemas for options are built.
 *
 * Each type of options has a zod schema beside it, whose keys the compiler checks against the type, and
 * `parseOrThrow` applies that schema. A rule that relates several options is plain code after the parse. An option that
 * has to be converted, such as a duration, a policy or a URL, is checked by the function that converts it.
 */
import { z } from 'zod';
import { type ErrorCode, invalidDefinition, PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { describeIssues } from './schema.js';

/** One schema for each key of `Options`, and none for any other key. */
export type OptionFields<Options> = Record<keyof Options, z.ZodType>;

/** A value that failed a rule. `owner` is what the options were given to, such as `Tool "refund"`. */
interface RuleViolation {
  owner: string;
  option: string;
  value: unknown;
}

/** What a failed `rule` attaches to its zod issue, for `parseOrThrow` to throw. */
interface RuleError {
  message: string | ((violation: RuleViolation) => string);
  /** Replaces the code that `parseOrThrow` was given. */
  code?: ErrorCode;
}

/** A schema whose error is a whole sentence of its own. Add `.optional()` if the option may be left out. */
export function rule(isValid: (value: unknown) => boolean, message: RuleError['message'], code?: ErrorCode) {
  return z.custom(isValid, { params: { ruleError: { message, code } satisfies RuleError } });
}

/**
 * A strict schema for an object of options, so that a misspelt option is an error: `aproval: true` must not let
 * a payment through. It only validates. Go on using the caller's object, which may have methods and getters.
 */
export function optionsSchema<Options>(
  fields: OptionFields<Options>,
  { allowPromise = false } = {},
): z.ZodType<unknown> {
  const known = Object.keys(fields);
  // `z.strictObject` would also reject the keys that an object inherits.
  const findUnknown = (options: unknown) => Object.keys(Object(options)).find((key) => !known.includes(key));
  return z.lazy(() =>
    (allowPromise ? anObject : anObject.pipe(notAPromise))
      .pipe(
        rule(
          (options) => !findUnknown(options),
          ({ owner, value }) =>
            `${owner} has no option "${findUnknown(value)}". Its options are ${known.join(', ')}.`,
        ),
      )
      .pipe(z.object(fields as z.ZodRawShape) as z.ZodType),
  );
}

const anObject = rule(isObject, ({ owner }) => `${owner} needs an object of options.`);
const notAPromise = rule(
  (options) => typeof Object(options).then !== 'function',
  ({ owner }) => `${owner} was given a promise as its options. Await it first.`,
);

/** An option that the schema accepts as it is. The code that uses the option may check it further. */
export const anyValue = z.unknown().optional();

/** An optional option whose error reads `OWNER: OPTION must be EXPECTED.` */
export function mustBe(expected: string, isValid: (value: unknown) => boolean) {
  return rule(isValid, ({ owner, option }) => `${owner}: ${option} must be ${expected}.`).optional();
}

export function ofType(...types: ('string' | 'boolean' | 'function')[]) {
  return mustBe(`a ${types.join(' or a ')}`, (value) => types.some((type) => typeof value === type));
}

export const stringOption = ofType('string');
export const booleanOption = ofType('boolean');
export const functionOption = ofType('function');
export const approvalOption = ofType('boolean', 'function');

export const countOption = rule(
  (value) => isWholeNumber(value, 0),
  ({ owner, option, value }) =>
    `${owner}: ${option} must be a whole number, 0 or more, but is ${String(value)}.`,
).optional();

export function isWholeNumber(value: unknown, least: number, most = Number.POSITIVE_INFINITY): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
}

export function isOneOf(...allowed: unknown[]): (value: unknown) => boolean {
  return (value) => allowed.includes(value);
}

export function isNonEmptyString(value: unknown): boolean {
  return typeof value === 'string' && value !== '';
}

type NameKind = 'Agent' | 'Tool' | 'Output';

/** Names follow the strictest of the providers' rules for tool names. */
function isName(name: unknown): boolean {
  return typeof name === 'string' && /^[\w-]{1,64}$/.test(name);
}

function invalidName(kind: NameKind, name: unknown): string {
  return `${kind} name ${JSON.stringify(name)} must be 1 to 64 letters, digits, "_" or "-".`;
}

export function nameOption(kind: NameKind) {
  return rule(isName, ({ value }) => invalidName(kind, value));
}

/** Checks a name that is not itself an option, such as an argument or the key of a record. */
export function checkName(kind: NameKind, name: unknown): void {
  if (!isName(name)) invalidDefinition(invalidName(kind, name));
}

/**
 * Applies a schema to options or to data, and words the error. A failed `rule` supplies its own sentence. Other
 * issues are listed after "OWNER is not valid".
 */
export function parseOrThrow<T>(
  schema: z.ZodType<T>,
  value: unknown,
  owner: string,
  code: ErrorCode = 'invalid_definition',
): T {
  const result = schema.safeParse(value, { reportInput: true });
  if (result.success) return result.data;
  const { issues } = result.error;
  for (const issue of issues) {
    const ruleError: RuleError | undefined = issue.code === 'custom' ? issue.params?.ruleError : undefined;
    if (!ruleError) continue;
    const { message } = ruleError;
    const violation = { owner, option: issue.path.join('.'), value: issue.input };
    throw new PerdureError(
      ruleError.code ?? code,
      typeof message === 'string' ? message : message(violation),
    );
  }
  throw new PerdureError(code, `${owner} is not valid: ${describeIssues(issues)}.`);
}
