/** Parses YAML and JSON that people write by hand. Every error names the file and the line. */
import {
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Document as Tree,
  visit,
  type YAMLError,
} from 'yaml';
import type { z } from 'zod';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { type Path, type Problem, problemsWith } from '../schema/problems.js';
import { FENCE_MESSAGE, markdownFenceLine } from './markdown-fence.js';
import { readTextFile } from './read-text-file.js';
import { type DocumentLimits, parseYamlTree, YamlRefusal } from './yaml-tree.js';

const MAX_PROBLEMS = 10;
/** Explaining and placing a problem reads the other problems and the keys before it, so only this many are. */
const MAX_EXPLAINED_ISSUES = 200;
const DATASET_LIMITS: DocumentLimits = { mib: 64, tokens: 5_000_000 };
const OPENS_WITH_BRACE = 'Text that starts with "{" needs quotes.';
const OPENS_WITH_STAR = 'Text that starts with "*" needs quotes.';

export interface Document {
  readonly value: unknown;
  /** Validates the value and returns it, or throws with each problem's file, line and key. */
  parse<T>(valueSchema: z.ZodType<T>): T;
  /** Makes an error about the value at `path`. */
  error(path: Path, message: string): PerdureError;
}

export async function readDocument(path: string, limits = DATASET_LIMITS): Promise<Document> {
  return parseDocument(path, await readTextFile(path, limits.mib), 1, limits);
}

export function rejectMarkdownFence(name: string, text: string, firstLine = 1): void {
  const line = markdownFenceLine(text);
  if (line) throw new PerdureError('invalid_input', `${name}:${line + firstLine - 1}: ${FENCE_MESSAGE}`);
}

/** @param firstLine The line at which `text` begins, if `text` is only a part of the file called `name`. */
export function parseDocument(name: string, text: string, firstLine = 1, limits = DATASET_LIMITS): Document {
  rejectMarkdownFence(name, text, firstLine);
  const lines = new LineCounter();
  const at = (offset: number) => `${name}:${lines.linePos(offset).line + firstLine - 1}`;
  const invalid = (message: string) => new PerdureError('invalid_input', message);

  // The YAML parser reads JSON too. With the `json` schema, a mistake such as a missing quote is an error,
  // and is not read as text.
  const schema = /\.jsonl?$/i.test(name) ? 'json' : 'core';
  let tree: Tree;
  try {
    tree = parseYamlTree(text, limits, { merge: true, schema, logLevel: 'error' }, lines);
  } catch (error) {
    if (!(error instanceof YamlRefusal)) throw error;
    throw invalid(`${error.offset === undefined ? name : `${at(error.offset)}:`} ${error.message}`);
  }
  const [syntaxError] = [...tree.errors, ...tree.warnings];
  if (syntaxError) throw invalid(`${at(syntaxError.pos[0])}: ${explain(syntaxError, text, schema)}`);
  const mistake = findMisreading(tree);
  if (mistake) throw invalid(`${at(mistake.offset)}: ${mistake.message}`);

  let value: unknown;
  try {
    value = tree.toJS();
  } catch (error) {
    throw invalid(`${name} cannot be read: ${messageOf(error)}.`);
  }

  function report(problems: Problem[], unexplained = 0): PerdureError {
    const placed = problems
      .slice(0, MAX_EXPLAINED_ISSUES)
      .map((problem) => ({ ...problem, offset: offsetOf(tree, problem.path) }));
    const messages = placed
      .sort((a, b) => a.offset - b.offset)
      .slice(0, MAX_PROBLEMS)
      .map(({ offset, path, message }) => [at(offset), keyOf(path), message].filter(Boolean).join(': '));
    const more = problems.length + unexplained - messages.length;
    return invalid([...messages, ...(more ? [`There are ${more} more.`] : [])].join('\n'));
  }

  return {
    value,
    error: (path, message) => report([{ path, message }]),
    parse(valueSchema) {
      if (value == null) throw invalid(`${name} is empty.`);
      const result = valueSchema.safeParse(value);
      if (result.success) return result.data;
      const { issues } = result.error;
      const explained = issues.slice(0, MAX_EXPLAINED_ISSUES);
      throw report(problemsWith(valueSchema, value, explained), issues.length - explained.length);
    },
  };
}

function explain({ code, message, pos: [offset] }: YAMLError, text: string, schema: 'json' | 'core'): string {
  const line = text.slice(text.lastIndexOf('\n', offset - 1) + 1, offset + 200).split('\n')[0] ?? '';
  if (/^\s*```/.test(line)) return FENCE_MESSAGE;
  if (code === 'DUPLICATE_KEY') return `The key ${/^[^:\n]*/.exec(text.slice(offset))?.[0]} is there twice.`;
  if (code === 'MULTIPLE_DOCS') return 'A file can hold one document, and "---" begins another.';
  if (/[“”‘’]/.test(line)) return 'This line has curly quotes, where straight ones may be meant.';
  if (/^ *\u00a0/.test(line)) return 'This line is indented with no-break spaces. Use plain ones.';
  if (line.includes(':\u00a0')) return 'This line has a no-break space after its key. Use a plain one.';
  if (/(^|[:-] +)\{\{/.test(line)) return OPENS_WITH_BRACE;
  if (schema === 'json' && /^\/[/*]/.test(text.slice(offset)))
    return 'JSON has no comments. YAML has, after "#".';
  if (code === 'BAD_ALIAS') return OPENS_WITH_STAR;
  if (code === 'BLOCK_AS_IMPLICIT_KEY') return `${message}. Text that holds ": " needs quotes.`;
  if (code === 'BAD_DQ_ESCAPE') return `${message}. In double quotes, a backslash is written twice.`;
  return `${message}.`;
}

/** Finds text that is valid YAML, but would not be read as its author meant. */
function findMisreading(tree: Tree): { offset: number; message: string } | undefined {
  let found: { offset: number; message: string } | undefined;
  visit(tree, {
    Alias(_, alias) {
      // Only an alias that has no anchor is still in the tree.
      found ??= { offset: alias.range?.[0] ?? 0, message: OPENS_WITH_STAR };
    },
    Pair(_, { key }) {
      if (isMap(key)) found ??= { offset: key.range?.[0] ?? 0, message: OPENS_WITH_BRACE };
    },
    Scalar(place, { value, range, source = '', type, comment }) {
      const record = (message: string) => {
        found ??= { offset: range?.[0] ?? 0, message };
      };
      if (typeof value === 'number' && (Math.abs(value) > Number.MAX_SAFE_INTEGER || Number.isNaN(value)))
        record(`${source} cannot be kept exactly as a number. Put it in quotes.`);
      if (typeof value === 'number' && /^0\d+$/.test(source))
        record(`${source} would lose its zeros. Put it in quotes.`);
      if (type === 'PLAIN' && source.includes(' ') && /^\w/.test(comment ?? ''))
        record('YAML drops the rest of a line from " #". Put the text in quotes, or a space after "#".');
      if (place === 'key' && /^\u00a0/.test(source))
        record('This line is indented with no-break spaces. Use plain ones.');
    },
  });
  return found;
}

/**
 * Returns the offset of the key or item at `path`. If that is missing, it returns the offset of the nearest
 * ancestor.
 */
function offsetOf(tree: Tree, path: Path): number {
  let node: unknown = tree.contents;
  let offset = tree.contents?.range?.[0] ?? 0;
  for (const key of path) {
    const pair =
      isMap(node) && node.items.find((item) => isScalar(item.key) && String(item.key.value) === String(key));
    const marker = pair ? pair.key : isSeq(node) ? node.items[Number(key)] : undefined;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : marker;
  }
  return offset;
}

function keyOf(path: Path): string {
  return path
    .map((key, at) => (typeof key === 'number' ? `[${key}]` : `${at ? '.' : ''}${String(key)}`))
    .join('');
}
