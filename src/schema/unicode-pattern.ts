/**
 * JSON Schema's patterns are JavaScript regular expressions with the `u` flag. Real schemas also have
 * patterns that were written without that flag, or for Python, Go, Java or PCRE. This file rewrites such a
 * pattern, token by token, into one with the same meaning that compiles with the flag.
 */

const ANY = String.raw`[\s\S]`;
const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: 'A-Za-z0-9',
    alpha: 'A-Za-z',
    ascii: '\\x00-\\x7f',
    blank: ' \\t',
    cntrl: '\\x00-\\x1f\\x7f',
    digit: '0-9',
    graph: '!-~',
    lower: 'a-z',
    print: ' -~',
    punct: '!-\\/:-@\\[-`\\{-~',
    space: '\\s',
    upper: 'A-Z',
    word: '\\w',
    xdigit: '0-9A-Fa-f',
  }),
);
const ANCHORS = new Map(Object.entries({ '\\A': '^', '\\Z': '$', '\\z': '$', '\\b': '\\b', '\\B': '\\B' }));

const ESCAPE = String.raw`\\(?:[pPxu]\{[^}]*\}|[pP][A-Z]|x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|c[A-Za-z]|k<\w+>|0[0-7]{0,2}|[^])`;
const POSIX_CLASS = String.raw`\[:[a-z]+:\]`;
/** Outside JavaScript, a `]` that comes first in a class is one of its members. */
const CLASS = String.raw`\[\^\](?=[*+?{])|\[\^?\]?(?:${POSIX_CLASS}|\\[^]|[^\]\\])*\]`;
const GROUP = String.raw`\(\?#[^)]*\)|\(\?P=\w+\)|\(\?(?:P?<\w+>|<?[=!]|>|[a-zA-Z]*(?:-[a-z]+)?[:)])`;
const QUANTIFIER = String.raw`(?:[*+?]|\{(?:\d+,?\d*|,\d+)\})[?+]?`;
const TOKEN = String.raw`\\Q[^]*?(?:\\E|$)|${ESCAPE}|${CLASS}|${GROUP}|(${QUANTIFIER})|[^]`;

/** Returns the pattern in a form that compiles with the `u` flag, or undefined if there is no such form. */
export function toUnicodePattern(pattern: string): string | undefined {
  if (compiles(pattern)) return pattern;
  try {
    return new RegExp(rewrite(pattern), 'u').source;
  } catch {
    return undefined;
  }
}

function compiles(pattern: string): boolean {
  try {
    return Boolean(new RegExp(pattern, 'u'));
  } catch {
    return false;
  }
}

function rewrite(pattern: string): string {
  /** Each piece is something that a quantifier can follow. A group becomes one piece when it closes. */
  let pieces: string[] = [];
  let flags = '';
  const enclosing: { pieces: string[]; flags: string; opening: string }[] = [];
  let atomicGroups = 0;

  // JavaScript never backtracks into a lookahead, which is what makes a group atomic.
  const atomic = (body: string) => {
    if (/\\[1-9]/.test(pattern)) throw new SyntaxError('Another group would change the numbers of the rest.');
    const name = `atomic$${atomicGroups++}`;
    return `(?:(?=(?<${name}>${body}))\\k<${name}>)`;
  };
  const addCharacter = (source: string) => pieces.push(flags.includes('i') ? inEitherCase(source) : source);

  const tokens = new RegExp(TOKEN, 'uy');
  for (let match = tokens.exec(pattern); match; match = tokens.exec(pattern)) {
    const [token, quantifier] = match;
    const [, on, off = '', end] = /^\(\?([a-zA-Z]*)(?:-([a-z]+))?([:)])$/.exec(token) ?? [];
    if (token.startsWith('(?#') || (flags.includes('x') && /^\s$/.test(token))) continue;
    if (flags.includes('x') && token === '#') {
      tokens.lastIndex = `${pattern}\n`.indexOf('\n', match.index);
    } else if (quantifier) {
      const possessive = quantifier.length > 1 && quantifier.endsWith('+');
      const repeated = (pieces.pop() ?? '') + quantifier.replace('{,', '{0,');
      pieces.push(possessive ? atomic(repeated.slice(0, -1)) : repeated);
    } else if (token.startsWith('(?P=')) {
      pieces.push(`\\k<${token.slice(4, -1)}>`);
    } else if (token.startsWith('(')) {
      if (end !== ')') {
        enclosing.push({ pieces, flags, opening: end ? '(?:' : token.replace('?P<', '?<') });
        pieces = [];
      }
      if (/[^imsxua]/.test(on ?? '')) throw new SyntaxError('Unknown flag.');
      flags = [...flags, ...(on ?? '')].filter((flag) => !off.includes(flag)).join('');
    } else if (token === ')') {
      const outer = enclosing.pop();
      if (!outer) throw new SyntaxError('Unmatched parenthesis.');
      const body = pieces.join('');
      ({ pieces, flags } = outer);
      pieces.push(outer.opening === '(?>' ? atomic(body) : `${outer.opening}${body})`);
    } else if (token === '^' || token === '$') {
      const ofLine = token === '^' ? '(?<![^\\n])' : '(?![^\\n])';
      pieces.push(flags.includes('m') ? ofLine : token);
    } else if (token === '.') {
      pieces.push(flags.includes('s') ? ANY : token);
    } else if (token === '|' || /^\\[k1-9]/.test(token) || ANCHORS.has(token)) {
      pieces.push(ANCHORS.get(token) ?? token);
    } else if (token.startsWith('\\Q')) {
      for (const character of token.slice(2).replace(/\\E$/, '')) addCharacter(literal(character));
    } else if (token.startsWith('[')) {
      addCharacter(rewriteClass(token));
    } else {
      addCharacter(token.startsWith('\\') ? `[${rewriteEscape(token)}]` : literal(token));
    }
  }
  if (enclosing.length) throw new SyntaxError('Unterminated group.');
  return pieces.join('');
}

function rewriteClass(token: string): string {
  if (token === '[' || /&&\[|[^[\\]-\[[^:].*\]$/.test(token))
    throw new SyntaxError('Unterminated class, or an operation on classes.');
  const opening = token.startsWith('[^') ? '[^' : '[';
  const members =
    token.slice(opening.length, -1).match(new RegExp(`${POSIX_CLASS}|${ESCAPE}|[^]`, 'gu')) ?? [];
  const isSet = (member = '') => /^(\\[dDwWsShpP]|\[:)/.test(member);
  const rewritten = members.map((member, at) => {
    // A hyphen beside a set of characters, as in `[\w-.]`, makes no range.
    if (member === '-') return isSet(members[at - 1]) || isSet(members[at + 1]) ? '\\-' : '-';
    if (member.startsWith('[:')) return posixClass(member.slice(2, -2));
    return member.startsWith('\\') ? rewriteEscape(member) : literal(member);
  });
  return `${opening}${rewritten.join('')}]`;
}

/** Rewrites an escape into the form that it has inside a character class. */
function rewriteEscape(token: string): string {
  const [, letter = '', ...rest] = token;
  const argument = rest.join('').replace(/[{}]/g, '');
  if (!/[A-Za-z\d]/.test(letter)) return literal(letter);
  if (letter === '0') return `\\u{${Number.parseInt(`0${argument}`, 8).toString(16)}}`;
  if (letter === 'x' || letter === 'U') return `\\u{${argument}}`;
  if (letter === 'h') return '\\t\\p{Zs}';
  if (letter !== 'p' && letter !== 'P') return token;
  const name = argument.replace(/^Is/, '');
  const property = [name, `Script=${name}`].map((each) => `\\${letter}{${each}}`).find(compiles);
  return property ?? (letter === 'p' ? posixClass(name.toLowerCase()) : token);
}

function posixClass(name: string): string {
  const members = POSIX_CLASSES.get(name);
  if (!members) throw new SyntaxError('Unknown class.');
  return members;
}

function literal(character: string): string {
  return /[\w\s]/.test(character) ? character : `\\u{${character.codePointAt(0)?.toString(16)}}`;
}

/**
 * Makes a pattern for one character ignore case. Only Latin, Greek, Cyrillic and Armenian letters are
 * covered.
 */
function inEitherCase(source: string): string {
  const alphabet = String.fromCharCode(...Array(0x590).keys());
  const matched = (flags: string) => new Set(alphabet.match(new RegExp(source, flags)));
  const [exact, either] = [matched('gu'), matched('giu')];
  const added = [...either].filter((letter) => !exact.has(letter)).join('');
  const removed = [...exact].filter((letter) => !either.has(letter)).join('');
  return `(?:(?![${removed}])${source}|[${added}])`;
}
