import { isObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf, stringOf } from '../../agent/types/json-fields.js';
import { mapSubschemas } from '../walk.js';

/** Matches an escape, a whole character class, or the opening of a group that begins with `(?`. */
const TOKEN = /\\(?:x[\da-f]{2}|u[\da-f]{4}|.)|\[(?:\\.|[^\]\\])*\]|\(\?./gis;
const ESCAPE = /\\(?:x[\da-f]{2}|u[\da-f]{4}|.)/gis;
/** The escapes that the regex engines of JavaScript, Python and Rust all read alike. Surrogates are not among them. */
const COMMON_ESCAPE =
  /^\\([dDwWsSbBnrtfv]|x[\da-fA-F]{2}|u(?![dD][89a-fA-F])[\da-fA-F]{4}|[!-/:;=?@[-`{-~ ])$/;
/**
 * Matches the members of a class that is not portable: an empty class, a bare `[`, or a range that begins or
 * ends with a class such as `\w`.
 */
const UNPORTABLE_CLASS = /^\^?$|\[|C-.|.-C/s;

/**
 * Whether every provider can compile a pattern. A provider that cannot compile it rejects the whole request,
 * even when the tool is not strict. The usual causes are lookaround, backreferences, named groups and Unicode
 * property classes.
 */
export function isPortablePattern(pattern: string): boolean {
  return (pattern.match(TOKEN) ?? []).every((token) => {
    if (token.startsWith('(')) return token === '(?:';
    if (!(token.match(ESCAPE) ?? []).every((escaped) => COMMON_ESCAPE.test(escaped))) return false;
    if (!token.startsWith('[')) return true;
    // `C` stands for a class, and `x` for any one character.
    const members = token.slice(1, -1).replace(/\\.|C/gs, (member) => (/\\[dws]/i.test(member) ? 'C' : 'x'));
    return !UNPORTABLE_CLASS.test(members);
  });
}

export function hasWordBoundary(pattern: string): boolean {
  return (pattern.match(TOKEN) ?? []).some((token) => token === '\\b' || token === '\\B');
}

/** Moves each pattern that is not portable into its schema's description. The arguments are still checked against it. */
export function withPortablePatterns(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const portable = mapSubschemas(schema, withPortablePatterns);
  if (!isPortablePattern(stringOf(schema.pattern))) moveToDescription(portable, 'pattern');
  if (!Object.keys(fieldsOf(schema.patternProperties)).every(isPortablePattern)) {
    moveToDescription(portable, 'patternProperties');
    // `additionalProperties` would now apply to the properties that the patterns covered.
    delete portable.additionalProperties;
  }
  return portable;
}

function moveToDescription(schema: Fields, keyword: string): void {
  schema.description =
    `${stringOf(schema.description)} (${keyword}: ${JSON.stringify(schema[keyword])})`.trim();
  delete schema[keyword];
}
