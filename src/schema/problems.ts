/** Puts what zod has found wrong with a document in words for the person who wrote it. */
import { z } from 'zod';
import { isObject } from '../agent/types/json.js';
import { suggestion } from './suggest.js';

export type Path = readonly PropertyKey[];

export interface Problem {
  path: Path;
  message: string;
}

type Issue = z.core.$ZodIssue;

const KINDS: Record<string, string> = {
  ...{ string: 'text', number: 'a number', int: 'a whole number', boolean: 'true or false' },
  ...{ array: 'a list', object: 'keys with values', record: 'keys with values' },
};

export function problemsWith(shape: z.ZodType, value: unknown, issues: readonly Issue[]): Problem[] {
  const found = issues.flatMap((issue) => explain(issue, [], shape, value));
  // A key that is missing because it is misspelt is one mistake.
  const meant = (path: Path) =>
    found.some(
      (other) =>
        sameParent(other.path, path) && other.message.includes(`Did you mean "${String(path.at(-1))}"`),
    );
  return found.filter(({ path, message }) => message !== MISSING || !meant(path));
}

const MISSING = 'This key is required.';
const sameParent = (a: Path, b: Path) => String(a.slice(0, -1)) === String(b.slice(0, -1));

function explain(issue: Issue, above: Path, shape: z.ZodType, root: unknown): Problem[] {
  const path = [...above, ...issue.path];
  const given = path.reduce<unknown>(
    (value, key) => (value as Record<PropertyKey, unknown> | undefined)?.[key],
    root,
  );
  const say = (message: string) => [{ path, message }];
  if (given === undefined && issue.code !== 'custom') return say(MISSING);

  switch (issue.code) {
    case 'unrecognized_keys': {
      const known = [...new Set(shapesAt(shape, path).flatMap((each) => Object.keys(fieldsOf(each))))];
      return issue.keys.map((key) => ({
        path: [...path, key],
        message: `There is no such key. ${suggestion(key, known)}`,
      }));
    }
    case 'invalid_value':
      return say(`It cannot be ${describe(given)}. ${suggestion(String(given), issue.values.map(String))}`);
    case 'invalid_type': {
      const quote = issue.expected === 'string' && typeof given !== 'object' ? ' Put it in quotes.' : '';
      return say(`It must be ${KINDS[issue.expected] ?? issue.expected}, but is ${describe(given)}.${quote}`);
    }
    case 'invalid_union': {
      // Of the forms that a value may take, the one of its own kind that it comes closest to was meant.
      const [meant] = issue.errors
        .filter((errors) => !errors.some(isOfAnotherKind))
        .map((errors) => errors.flatMap((each) => explain(each, path, shape, root)))
        .sort((a, b) => a.length - b.length);
      if (meant?.length) return meant;
      return say(
        issue.message === 'Invalid input' ? `It cannot be ${describe(given)}.` : sentence(issue.message),
      );
    }
    case 'invalid_key':
      return say(sentence(issue.issues[0]?.message ?? issue.message));
    default:
      return say(sentence(issue.message));
  }
}

function isOfAnotherKind({ code, path }: Issue): boolean {
  return path.length === 0 && (code === 'invalid_type' || code === 'invalid_value');
}

const sentence = (text: string) => (/[.?]$/.test(text) ? text : `${text}.`);

/** Text is not quoted, since it may be a secret in the wrong place. */
function describe(value: unknown): string {
  if (value === null) return 'empty';
  if (Array.isArray(value)) return 'a list';
  if (isObject(value)) return 'keys with values';
  return typeof value === 'string' ? 'this text' : String(value);
}

function fieldsOf(shape: z.core.$ZodType): Record<PropertyKey, z.core.$ZodType> {
  return shape instanceof z.ZodObject ? shape.shape : {};
}

/** Every shape that the value at `path` may have. */
function shapesAt(shape: z.core.$ZodType, path: Path): z.core.$ZodType[] {
  if (shape instanceof z.ZodUnion) return shape.options.flatMap((option) => shapesAt(option, path));
  if (shape instanceof z.ZodPipe) return [shape.in, shape.out].flatMap((side) => shapesAt(side, path));
  if (shape instanceof z.ZodLazy) return shapesAt(shape.unwrap(), path);
  const { innerType } = shape._zod.def as { innerType?: z.core.$ZodType };
  if (innerType) return shapesAt(innerType, path);
  const [key, ...rest] = path;
  if (key === undefined) return [shape];
  const member =
    shape instanceof z.ZodArray
      ? shape.element
      : shape instanceof z.ZodRecord
        ? shape.valueType
        : fieldsOf(shape)[key];
  return member ? shapesAt(member, rest) : [];
}
