import { canonicalJson, hasUnsafeInteger, isObject } from '../../../agent/types/json.js';

// The arguments of a call should be one JSON object, streamed in fragments that add up to it. Gateways also send
// placeholders around it, send it twice, encode it twice, or resend all of it so far in each fragment. Text that is
// valid as it stands is never read in another way, and text with two possible meanings is left unreadable.

/** Whether this is what servers send in place of arguments that they do not have yet, or have already sent. */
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
    // Where the second fragment repeats the first, brackets no longer tell when the arguments end.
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
 * The JSON text of the arguments that `text` holds, without placeholders, repeats or a second encoding.
 * It is empty if there are only placeholders, and undefined if the text is broken or holds different values.
 */
export function soleValueIn(text: string): string | undefined {
  const values = (parse(text) === undefined ? splitValues(text) : [text]).filter(
    (each) => !isPlaceholder(each),
  );
  const [first = '', ...others] = values.map(withoutSecondEncoding);
  if (first && parse(first) === undefined) return undefined;
  if (!others.length) return first;
  const wanted = canonicalFormOf(first);
  return wanted && others.every((other) => canonicalFormOf(other) === wanted) ? first : undefined;
}

function splitValues(text: string): string[] {
  const ends = new JsonScanner().scan(text);
  const values = [0, ...ends].map((start, at) => text.slice(start, ends[at]));
  // The scanner does not see a `null` end, so one stays attached to the value that follows it.
  return values.map((value) => value.replace(/^(\s*null)+/, ''));
}

function withoutSecondEncoding(text: string): string {
  const inner = text.trimStart().startsWith('"') ? parse(text) : undefined;
  return typeof inner === 'string' && isObject(parse(inner)) ? inner : text;
}

/** Equal for texts that differ only in spacing or in the order of keys. Undefined where that cannot be told. */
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
