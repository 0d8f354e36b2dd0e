// Some servers leave a model's reasoning in its text, between tags. The reasoning always comes first, so a pair of
// tags further on is just text. Where the chat template has written the opening tag, only the closing tag arrives.

import { isProprietary, templateOpensThinking, usesReasoningTag } from '../../catalog/families.js';

type Tags = readonly [open: string, close: string];

const TAGS: readonly Tags[] = [
  ['<think>', '</think>'],
  ['<thinking>', '</thinking>'],
  ['<thought>', '</thought>'], // Gemini, EXAONE
  ['<seed:think>', '</seed:think>'], // Seed-OSS
  ['[THINK]', '[/THINK]'], // Magistral
  ['◁think▷', '◁/think▷'], // Kimi
  ['<|channel>thought', '<channel|>'], // Gemma
  ['<|begin_of_thought|>', '<|end_of_thought|>'],
];
const CLOSING = TAGS.map(([, close]) => close);
const escaped = (tag: string) => tag.replace(/[[\]|]/g, '\\$&');
const TOKENS = new RegExp(['```', '`', '\n', ...TAGS.flat().map(escaped)].join('|'), 'g');

const STARTS_AS_JSON = /^\s*(\[\s*)*(\{|\[)\s*"/;
/** How many characters after a closing tag show whether the tag is in the middle of a sentence. */
const LOOKAHEAD = 2;

/** What is known of the reply that a text belongs to. */
interface ReplyInfo {
  model: string;
  /** Whether the server has sent reasoning in a field of its own. */
  hasReasoning: boolean;
  hasCalls: boolean;
}

/**
 * The tags that mean reasoning for a model. GPT and Claude write none themselves, so only the `<think>` that
 * a gateway may add counts. Prompts often ask for `<reasoning>` as part of an answer, so that tag counts only
 * for the model that uses it.
 */
function tagsOf(model: string): readonly Tags[] {
  if (isProprietary(model)) return TAGS.slice(0, 1);
  return usesReasoningTag(model) ? [...TAGS, ['<reasoning>', '</reasoning>']] : TAGS;
}

export function splitThinking(text: string, reply: ReplyInfo): { reasoning: string; text: string } {
  const start = text.trimStart();
  const tags = tagsOf(reply.model).find(([open]) => start.startsWith(open));
  if (tags) {
    const [open, close] = tags;
    const end = start.indexOf(close);
    if (end < 0) return { reasoning: start.slice(open.length), text: '' };
    return { reasoning: start.slice(open.length, end), text: start.slice(end + close.length) };
  }
  const close = isProprietary(reply.model) ? undefined : loneClosingTag(text);
  if (close) {
    const reasoning = text.slice(0, close.index).trim();
    const answer = text.slice(close.index + close[0].length).trimStart();
    if ((answer || reply.hasCalls) && !(reasoning && reply.hasReasoning)) return { reasoning, text: answer };
  }
  return { reasoning: '', text };
}

/** The first closing tag that has no opening tag before it, and is not part of JSON, code or a sentence. */
function loneClosingTag(text: string): RegExpExecArray | undefined {
  if (STARTS_AS_JSON.test(text)) return undefined;
  let inBlock = false;
  let inSpan = false;
  for (const match of text.matchAll(TOKENS)) {
    const [token] = match;
    if (token === '```') inBlock = !inBlock;
    else if (token === '`') inSpan = !inSpan;
    else if (token === '\n') inSpan = false;
    else if (inBlock || inSpan) continue;
    else if (!CLOSING.includes(token)) return undefined;
    else if (!isInSentence(text, match.index, match.index + token.length)) return match;
  }
  return undefined;
}

function isInSentence(text: string, start: number, end: number): boolean {
  const before = text.slice(Math.max(0, start - 2), start);
  const after = text.slice(end, end + LOOKAHEAD);
  const isQuoted = /["'“‘*]$/.test(before) && /^["*\\]/.test(after);
  return isQuoted || /([^.!?\n] |\()$/.test(before) || /^( \p{Ll}|[.,;:)'”’])/u.test(after);
}

/**
 * Splits streamed text into reasoning and answer, wherever the pieces are cut. Reasoning with no opening tag
 * is reported as text, unless the model's template is known to write that tag. A run withdraws such text once
 * the reply is complete.
 */
export class ThinkSplitter {
  readonly #emit: (delta: { type: 'text' | 'reasoning'; text: string }) => void;
  /**
   * `unopened` means reasoning that had no opening tag. `unclear` means that a closing tag was only
   * mentioned, so the rest is buffered until the end.
   */
  #state: 'start' | 'opened' | 'unopened' | 'unclear' | 'text' = 'start';
  #closing = CLOSING;
  #written = '';
  #buffer = '';

  constructor(emit: (delta: { type: 'text' | 'reasoning'; text: string }) => void) {
    this.#emit = emit;
  }

  push(piece: string, reply: ReplyInfo): void {
    this.#written += piece;
    this.#buffer += piece;
    if (this.#state === 'start' && piece.trim()) this.#begin(reply);
    if (this.#state === 'opened' || this.#state === 'unopened') this.#readReasoning(piece, reply);
    if (this.#state === 'text') this.#flush('text', this.#buffer.length);
  }

  end(reply: ReplyInfo): void {
    if (this.#state === 'opened') this.#flush('reasoning', this.#buffer.length);
    else if (this.#state !== 'text')
      this.#emit({ type: 'text', text: splitThinking(this.#written, reply).text });
  }

  #begin({ model, hasReasoning }: ReplyInfo): void {
    const start = this.#buffer.trimStart();
    const known = tagsOf(model);
    const tags = known.find(([open]) => start.startsWith(open));
    if (tags) {
      this.#state = 'opened';
      this.#closing = [tags[1]];
      this.#buffer = start.slice(tags[0].length);
    } else if (!known.flat().some((tag) => tag.startsWith(start))) {
      const isExpected = templateOpensThinking(model) && !hasReasoning && !/^[{[]/.test(start);
      this.#state = isExpected || CLOSING.some((tag) => start.startsWith(tag)) ? 'unopened' : 'text';
    }
  }

  #readReasoning(piece: string, reply: ReplyInfo): void {
    // Blank pieces after a closing tag decide nothing, and there may be very many of them.
    if (this.#state === 'unopened' && !piece.trim()) return;
    const close = this.#closing.find((tag) => this.#buffer.includes(tag));
    this.#flush(
      'reasoning',
      close ? this.#buffer.indexOf(close) : startOfPartialTag(this.#buffer, this.#closing),
    );
    if (!close) return;
    const after = this.#buffer.slice(close.length);
    if (this.#state === 'opened') {
      this.#state = 'text';
      this.#buffer = after;
    } else if (after.length >= LOOKAHEAD && after.trim()) {
      const { text } = splitThinking(this.#written, reply);
      this.#state = text === this.#written ? 'unclear' : 'text';
      this.#buffer = text;
    }
  }

  #flush(type: 'text' | 'reasoning', length: number): void {
    if (length > 0) this.#emit({ type, text: this.#buffer.slice(0, length) });
    this.#buffer = this.#buffer.slice(length);
  }
}

/** Where `text` ends in what may become one of `tags`, or else its length. */
function startOfPartialTag(text: string, tags: readonly string[]): number {
  const longest = Math.max(...tags.map(({ length }) => length));
  let at = Math.max(0, text.length - longest);
  while (!tags.some((tag) => tag.startsWith(text.slice(at)))) at++;
  return at;
}
