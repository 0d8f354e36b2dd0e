import { MAX_DEPTH } from '../schema/encode-value.js';

/** Finds the quote that ends a string, or the next escape in it. */
const QUOTE_OR_ESCAPE = /["\\]/g;
/** Finds the next character that matters. Commas and colons do not, because keys and values take turns. */
const NEXT_TOKEN = /[^\s,:]/g;
const END_OF_LITERAL = /[\s,\]}]/g;

/** An object or an array that has not ended yet. It holds only its finished members. */
interface OpenCollection {
  members: unknown[] | Record<string, unknown>;
  /** The key whose value comes next. */
  key?: string;
}

/**
 * Reads a JSON object that arrives in pieces, and reads each piece once. Text before and after the object, such
 * as a Markdown fence, is ignored. So is everything after a mistake, since the model will be corrected.
 */
export class PartialJsonReader {
  readonly #open: OpenCollection[] = [];
  /** The string that is being written, as far as it has been decoded. */
  #string: string | undefined;
  /** The start of a number, a word or an escape, which the next piece will finish. */
  #unread = '';
  #hasStopped = false;
  #whole: unknown;

  add(piece: string): void {
    if (this.#hasStopped) return;
    const text = this.#unread + piece;
    this.#unread = '';
    let at = this.#open.length ? 0 : text.indexOf('{');
    try {
      while (at >= 0 && at < text.length && !this.#hasStopped)
        at = this.#string === undefined ? this.#readToken(text, at) : this.#readString(text, at);
    } catch {
      this.#hasStopped = true;
    }
  }

  /**
   * The object so far. A string or a collection may be incomplete. A number may not: 12 is a wrong value when the
   * model is writing 1250. Only the open collections are copied, so values share their finished parts.
   */
  value(): unknown {
    if (this.#whole) return this.#whole;
    return this.#open.reduceRight<unknown>((unfinished, { members, key }) => {
      if (Array.isArray(members)) return members.concat(unfinished === undefined ? [] : [unfinished]);
      return key === undefined || unfinished === undefined
        ? { ...members }
        : { ...members, [key]: unfinished };
    }, this.#string);
  }

  /** Returns the offset at which to go on. */
  #readToken(text: string, from: number): number {
    const at = find(NEXT_TOKEN, text, from);
    const character = text[at];
    if (character === '"') this.#string = '';
    else if (character === '{' || character === '[') {
      if (this.#open.length >= MAX_DEPTH) throw new RangeError('The value is nested too deeply.');
      this.#open.push({ members: character === '{' ? {} : [], key: undefined });
    } else if (character === '}' || character === ']') this.#finish(this.#open.pop()?.members);
    else {
      const end = find(END_OF_LITERAL, text, at);
      const literal = text.slice(at, end);
      if (end < text.length || /^(true|false|null)$/.test(literal)) this.#finish(JSON.parse(literal));
      else this.#unread = literal;
      return end;
    }
    return at + 1;
  }

  /** Returns the offset at which to go on. */
  #readString(text: string, from: number): number {
    let end = find(QUOTE_OR_ESCAPE, text, from);
    const hasEscapes = text[end] === '\\';
    while (text[end] === '\\') {
      const afterEscape = end + (text[end + 1] === 'u' ? 6 : 2);
      if (afterEscape > text.length) break;
      end = find(QUOTE_OR_ESCAPE, text, afterEscape);
    }
    const written = text.slice(from, end);
    this.#string += hasEscapes ? JSON.parse(`"${written}"`) : written;
    if (text[end] !== '"') {
      this.#unread = text.slice(end);
      return text.length;
    }
    this.#finish(this.#string);
    this.#string = undefined;
    return end + 1;
  }

  #finish(value: unknown): void {
    const parent = this.#open.at(-1);
    if (!parent) [this.#whole, this.#hasStopped] = [value, true];
    else if (Array.isArray(parent.members)) parent.members.push(value);
    else if (parent.key === undefined) {
      if (typeof value !== 'string') throw new SyntaxError('A key must be a string.');
      parent.key = value;
    } else {
      // Assigning to `__proto__` would change the object's prototype.
      if (parent.key === '__proto__') parent.members = { ...parent.members, [parent.key]: value };
      else parent.members[parent.key] = value;
      parent.key = undefined;
    }
  }
}

/** The offset of the next character that matches, or else the length of the text. */
function find(character: RegExp, text: string, from: number): number {
  character.lastIndex = from;
  return character.test(text) ? character.lastIndex - 1 : text.length;
}
