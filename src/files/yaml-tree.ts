/**
 * Parses YAML within limits. The `yaml` package has none that keep a process alive: its tree takes a few hundred
 * bytes for each token, its search for a repeated key or for an alias's anchor reads everything before it, and its
 * limit on aliases does not consider how large the anchored value is. So those jobs are done here, in one pass.
 */
import {
  Composer,
  type DocumentOptions,
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  Lexer,
  type LineCounter,
  type Node,
  Parser,
  type SchemaOptions,
  type Document as Tree,
  YAMLParseError,
} from 'yaml';
import { MAX_DEPTH } from '../schema/encode-value.js';

/** Each limit applies to the document as it is written, and again once its aliases are expanded. */
export interface DocumentLimits {
  mib: number;
  /** A token is a key, a value, a punctuation mark, a line break or a run of spaces. */
  tokens: number;
}

/** Why a document is refused. The message follows the document's name, or its name and line if there is an offset. */
export class YamlRefusal extends Error {
  readonly offset: number | undefined;

  constructor(message: string, offset?: number) {
    super(message);
    this.offset = offset;
  }
}

const TOO_DEEP = `This is nested more than ${MAX_DEPTH} deep.`;
/** The lexer's marks for the start of a document, the end of a broken collection, and the start of a scalar. */
const MARKS = ['\x02', '\x18', '\x1f'];

/**
 * Returns the tree of the text's first document. Its syntax errors are in `errors`. If it has none, each alias that has
 * an anchor has been replaced by the anchored node. Throws `YamlRefusal`.
 */
export function parseYamlTree(
  text: string,
  limits: DocumentLimits,
  options: DocumentOptions & SchemaOptions,
  lines?: LineCounter,
): Tree {
  checkTokens(text, limits);
  const composer = new Composer({ ...options, uniqueKeys: false });
  const [first, second] = composer.compose(syntaxOf(text, lines), true, text.length);
  // With `true`, the composer always yields a document.
  const tree = first as Tree;
  if (second) tree.errors.push(errorAt(second.range[0], 'MULTIPLE_DOCS'));
  if (!tree.errors.length) expandAliases(tree, limits);
  return tree;
}

/** Counting keeps nothing in memory, so it comes before the parse. */
function checkTokens(text: string, { tokens: most }: DocumentLimits): void {
  if (text.length <= most) return;
  let tokens = 0;
  for (const token of new Lexer().lex(text)) {
    if (!MARKS.includes(token) && ++tokens > most)
      throw new YamlRefusal(`has more than the limit of ${most.toLocaleString('en-US')} tokens.`);
  }
}

function* syntaxOf(text: string, lines: LineCounter | undefined) {
  const parser = new Parser(lines?.addNewLine);
  lines?.addNewLine(0);
  for (const token of new Lexer().lex(text)) {
    yield* parser.next(token);
    // The stack also holds the document, and the scalar that is being read.
    if (parser.stack.length > MAX_DEPTH + 2) throw new YamlRefusal(TOO_DEEP, parser.offset);
  }
  yield* parser.end();
}

interface Anchor {
  node: Node;
  /** Undefined until the node's end has been reached. */
  size?: { nodes: number; characters: number; depth: number };
}

/** Replaces aliases, and records repeated keys in the tree's errors. */
function expandAliases(tree: Tree, limits: DocumentLimits): void {
  const anchors = new Map<string, Anchor>();
  let nodes = 0;
  let characters = 0;
  /** The deepest level that has been reached within the current node. */
  let deepest = 0;

  function expand(node: unknown, depth: number): unknown {
    if (isPair(node)) {
      node.key = expand(node.key, depth);
      node.value = expand(node.value, depth);
    }
    if (!isNode(node)) return node;
    if (isAlias(node)) return replace(node, node.source, depth);
    const before = { nodes, characters, deepest };
    const anchor: Anchor = { node };
    if (node.anchor) anchors.set(node.anchor, anchor);
    nodes++;
    deepest = depth;
    if (isScalar(node)) characters += node.source?.length ?? 0;
    else if (isSeq(node)) node.items = node.items.map((item) => expand(item, depth + 1));
    else if (isMap(node)) {
      const keys = new Set<unknown>();
      for (const pair of node.items) {
        const { key } = pair;
        if (isScalar(key) && keys.size === keys.add(key.value).size)
          tree.errors.push(errorAt(key.range?.[0] ?? 0, 'DUPLICATE_KEY'));
        expand(pair, depth + 1);
      }
    }
    if (node.anchor)
      anchor.size = {
        nodes: nodes - before.nodes,
        characters: characters - before.characters,
        depth: deepest - depth,
      };
    deepest = Math.max(deepest, before.deepest);
    return node;
  }

  function replace(alias: Node, name: string, depth: number): Node {
    const anchor = anchors.get(name);
    if (!anchor) return alias;
    if (!anchor.size) throw new YamlRefusal('cannot be read: it contains itself.');
    const offset = alias.range?.[0] ?? 0;
    nodes += anchor.size.nodes;
    characters += anchor.size.characters;
    deepest = Math.max(deepest, depth + anchor.size.depth);
    if (deepest > MAX_DEPTH) throw new YamlRefusal(TOO_DEEP, offset);
    const limit =
      (nodes > limits.tokens && `${limits.tokens.toLocaleString('en-US')} tokens`) ||
      (characters > limits.mib * 2 ** 20 && `${limits.mib} MiB`);
    if (limit)
      throw new YamlRefusal(`With this alias expanded, the file is over the limit of ${limit}.`, offset);
    // The copy has the alias's place, so that an error about the whole value names the alias's line.
    return Object.create(anchor.node, { range: { value: alias.range } });
  }

  expand(tree.contents, 0);
}

function errorAt(offset: number, code: 'MULTIPLE_DOCS' | 'DUPLICATE_KEY'): YAMLParseError {
  return new YAMLParseError([offset, offset + 1], code, code);
}
