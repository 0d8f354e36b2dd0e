/** Turns zod's issues with a document into messages for the person who wrote the document. */
import { z } from 'zod';
import { isObject } from '../agent/types/json.js';
import { closestName, suggestion } from './suggest.js';

export type Path = readonly PropertyKey[];

export interface Problem {
  path: Path;
  message: string;
}

type Issue = z.core.$ZodIssue;

/** A problem, with the fields by which `problemsWith` reports a misspelt key only once. */
interface ExplainedProblem extends Problem {
  isMissingKey?: boolean;
  /** For an unknown key, the known key that it is probably a misspelling of. */
  intendedKey?: string;
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'keys with values',
  record: 'keys with values',
};

/** Explains the issues that `schema` has found in `value`. */
export function problemsWith(schema: z.ZodType, value: unknown, issues: readonly Issue[]): Problem[] {
  const problems = issues.flatMap((issue) => explain(issue, [], schema, value));
  // A key that is missing because it is misspelt is reported only as the misspelling.
  const isMisspelt = (path: Path) =>
    problems.some((other) => sameParent(other.path, path) && other.intendedKey === String(path.at(-1)));
  return problems
    .filter(({ path, isMissingKey }) => !(isMissingKey && isMisspelt(path)))
    .map(({ path, message }) => ({ path, message }));
}

const sameParent = (a: Path, b: Path) => String(a.slice(0, -1)) === String(b.slice(0, -1));

function explain(issue: Issue, parentPath: Path, schema: z.ZodType, root: unknown): ExplainedProblem[] {
  const path = [...parentPath, ...issue.path];
  const given = path.reduce<unknown>(
    (value, key) => (value as Record<PropertyKey, unknown> | undefined)?.[key],
    root,
  );
  const problem = (message: string) => [{ path, message }];
  if (given === undefined && issue.code !== 'custom')
    return [{ path, message: 'This key is required.', isMissingKey: true }];

  switch (issue.code) {
    case 'unrecognized_keys': {
      const known = [...new Set(schemasAt(schema, path).flatMap((each) => Object.keys(fieldsOf(each))))];
      return issue.keys.map((key) => ({
        path: [...path, key],
        message: `There is no such key. ${suggestion(key, known)}`,
        intendedKey: closestName(key, known),
      }));
    }
    case 'invalid_value':
      return problem(
        `It cannot be ${describe(given)}. ${suggestion(String(given), issue.values.map(String))}`,
      );
    case 'invalid_type': {
      const quote = issue.expected === 'string' && typeof given !== 'object' ? ' Put it in quotes.' : '';
      return problem(
        `It must be ${TYPE_NAMES[issue.expected] ?? issue.expected}, but is ${describe(given)}.${quote}`,
      );
    }
    case 'invalid_union': {
      // The author most likely meant the union's member that has the value's type and the fewest problems.
      const [meant] = issue.errors
        .filter((errors) => !errors.some(isOfAnotherKind))
        .map((errors) => errors.flatMap((each) => explain(each, path, schema, root)))
        .sort((a, b) => a.length - b.length);
      if (meant?.length) return meant;
      return problem(
        issue.message === 'Invalid input' ? `It cannot be ${describe(given)}.` : sentence(issue.message),
      );
    }
    case 'invalid_key':
      return problem(sentence(issue.issues[0]?.message ?? issue.message));
    default:
      return problem(sentence(issue.message));
  }
}

function isOfAnotherKind({ code, path }: Issue): boolean {
  return path.length === 0 && (code === 'invalid_type' || code === 'invalid_value');
}

const sentence = (text: string) => (/[.?]$/.test(text) ? text : `${text}.`);

/** Describes a value for a message. Text is not quoted, since it may be a secret in the wrong place. */
function describe(value: unknown): string {
  if (value === null) return 'empty';
  if (Array.isArray(value)) return 'a list';
  if (isObject(value)) return 'keys with values';
  return typeof value === 'string' ? 'this text' : String(value);
}

function fieldsOf(schema: z.core.$ZodType): Record<PropertyKey, z.core.$ZodType> {
  return schema instanceof z.ZodObject ? schema.shape : {};
}

/** Lists every schema that may apply to the value at `path`. */
function schemasAt(schema: z.core.$ZodType, path: Path): z.core.$ZodType[] {
  if (schema instanceof z.ZodUnion) return schema.options.flatMap((option) => schemasAt(option, path));
  if (schema instanceof z.ZodPipe) return [schema.in, schema.out].flatMap((side) => schemasAt(side, path));
  if (schema instanceof z.ZodLazy) return schemasAt(schema.unwrap(), path);
  const { innerType } = schema._zod.def as { innerType?: z.core.$ZodType };
  if (innerType) return schemasAt(innerType, path);
  const [key, ...rest] = path;
  if (key === undefined) return [schema];
  const member =
    schema instanceof z.ZodArray
      ? schema.element
      : schema instanceof z.ZodRecord
        ? schema.valueType
        : fieldsOf(schema)[key];
  return member ? schemasAt(member, rest) : [];
}
