import { canonicalJson, hasUnsafeInteger, isObject } from '../../../agent/types/json.js';

// The arguments of a call should be one JSON object, streamed in fragments that add up to it. But gateways
// also send placeholders around the object, send it twice, encode it twice, or resend all the text so far in
// each fragment. Two rules apply. Text that is valid as it stands is never reinterpreted. Text with two
// possible meanings is treated as malformed.

/**
 * Whether the text is a placeholder, which servers send when they do not have the arguments yet or have
 * already sent them.
 */
export function isPlaceholder(text: string): boolean {
  return /^(|\{\s*\}|null|""|"\{\}")$/.test(text.trim());
}

/** Follows JSON text as it arrives, to tell where each object or string at the top level ends. */
class JsonScanner {
  #depth = 0;
  #inString = false;
  #escaped = false;

  get isInsideValue(): boolean {
    return this.#depth !== 0 || this.#inString;
  }

  /** Returns the offsets in `text` at which a value has ended. */
  scan(text: string): number[] {
    const ends: number[] = [];
    for (let at = 0; at < text.length; at++) {
      const wasInside = this.isInsideValue;
      const character = text[at];
      if (this.#escaped) this.#escaped = false;
      else if (character === '"') this.#inString = !this.#inString;
      else if (this.#inString) this.#escaped = character === '\\';
      else if (character === '{' || character === '[') this.#depth++;
      else if (character === '}' || character === ']') this.#depth--;
      if (wasInside && !this.isInsideValue) ends.push(at + 1);
    }
    return ends;
  }
}

/** The arguments of one call, while they are being streamed. */
export class StreamedArguments {
  readonly fragments: string[] = [];
  /** `partial` and `whole` say whether real arguments have begun or have ended. */
  state: 'blank' | 'placeholder' | 'partial' | 'whole' = 'blank';
  readonly #scanner = new JsonScanner();
  #opening: string | undefined;
  #mayBeCumulative = false;

  add(fragment: string): void {
    if (!fragment) return;
    this.fragments.push(fragment);
    if (this.state !== 'partial' && isPlaceholder(fragment)) {
      if (this.state === 'blank' && fragment.trim()) this.state = 'placeholder';
      return;
    }
    // If the second fragment repeats the first, the brackets no longer show where the arguments end.
    if (this.state === 'partial' && this.#opening && fragment.startsWith(this.#opening))
      this.#mayBeCumulative = true;
    this.#opening = this.state === 'partial' ? undefined : fragment;
    const ends = this.#scanner.scan(fragment);
    this.state = ends.length && !this.#scanner.isInsideValue && !this.#mayBeCumulative ? 'whole' : 'partial';
  }

  /** @param cutOff Whether the reply was stopped early. A nested object could then pass for resent arguments. */
  text(cutOff = false): string {
    const joined = this.fragments.join('');
    if (cutOff || soleValueIn(joined) !== undefined) return joined;
    return lastIfCumulative(this.fragments) ?? joined;
  }
}

/** The last fragment, if it repeats all that came before it. */
function lastIfCumulative(fragments: readonly string[]): string | undefined {
  const first = fragments.findIndex((fragment) => !isPlaceholder(fragment));
  const last = fragments.findLastIndex((fragment) => !isPlaceholder(fragment));
  let soFar = '';
  for (const fragment of fragments.slice(first, last + 1))
    soFar = fragment.length >= soFar.length && fragment.startsWith(soFar) ? fragment : soFar + fragment;
  return soFar === fragments[last] ? soFar : undefined;
}

/**
 * Returns the JSON text of the arguments in `text`, without placeholders, repeats or a second encoding. The
 * result is empty if `text` has only placeholders. It is undefined if `text` is broken or has several
 * different values.
 */
export function soleValueIn(text: string): string | undefined {
  const isValid = parse(text) !== undefined;
  const values = (isValid ? [text] : splitValues(text)).filter((each) => !isPlaceholder(each));
  const [first = '', ...others] = values.map(withoutSecondEncoding);
  if (first && !(isValid && first === text) && parse(first) === undefined) return undefined;
  if (!others.length) return first;
  const wanted = canonicalFormOf(first);
  return wanted && others.every((other) => canonicalFormOf(other) === wanted) ? first : undefined;
}

function splitValues(text: string): string[] {
  const ends = new JsonScanner().scan(text);
  const values = [0, ...ends].map((start, at) => text.slice(start, ends[at]));
  // The scanner does not detect the end of `null`, so a `null` stays attached to the value that follows it.
  return values.map((value) => value.replace(/^(\s*null)+/, ''));
}

function withoutSecondEncoding(text: string): string {
  const inner = text.trimStart().startsWith('"') ? parse(text) : undefined;
  return typeof inner === 'string' && isObject(parse(inner)) ? inner : text;
}

/**
 * Gives the same result for texts that differ only in spacing or key order. Returns undefined if the text
 * cannot be parsed exactly.
 */
function canonicalFormOf(text: string): string | undefined {
  try {
    return hasUnsafeInteger(text) ? undefined : canonicalJson(JSON.parse(text));
  } catch {
    return undefined;
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
