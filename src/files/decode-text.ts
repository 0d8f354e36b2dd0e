import { getBOMEncoding, normalizeEncoding, TextDecoder } from '@exodus/bytes/encoding.js';
import { PerdureError } from '../agent/types/errors.js';

const SAMPLE_LENGTH = 4096;
/** Windows' and Python's names for code pages, where the Encoding Standard has others. */
const ALIASES: ReadonlyMap<string, string> = new Map([
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
  ['latin-1', 'latin1'],
  // The standard reads ASCII as Windows-1252. UTF-8 also includes ASCII, and does not garble a UTF-8 file
  // with the wrong label.
  ['ascii', 'utf-8'],
  ['us-ascii', 'utf-8'],
]);

/**
 * Decodes text. The encoding comes from the byte-order mark, or else from `charset`, or else is UTF-8. It is
 * never guessed, because a wrong guess garbles names and amounts.
 *
 * An error begins with `name`, ends with `fix`, and quotes none of the content.
 */
export function decodeText(
  name: string,
  bytes: Uint8Array,
  { charset = 'utf-8', fix = 'Save it as UTF-8.' }: { charset?: string; fix?: string } = {},
): string {
  const invalid = (problem: string) => new PerdureError('invalid_input', `${name} ${problem}. ${fix}`);
  const encoding = getBOMEncoding(bytes) ?? normalizeEncoding(ALIASES.get(charset.toLowerCase()) ?? charset);
  if (!encoding || encoding === 'replacement')
    throw invalid(`is in ${JSON.stringify(charset)}, an encoding that cannot be read`);

  let text: string;
  try {
    text = withoutPadding(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch {
    const [readable = ''] = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1);
    const line = readable.split(/\r\n?|\n/).length;
    throw invalid(`is not valid ${encoding.toUpperCase()} at line ${line}, so it may be in another encoding`);
  }
  // UTF-16, UTF-32 and ISO-2022-JP (which shifts to Japanese with this escape) can all be valid as UTF-8.
  if (looksBinary(text) || text.includes('\x1b$B'))
    throw invalid(
      'has control characters, so it is not text, or is in UTF-32, or in an encoding such as UTF-16 with no byte-order mark',
    );
  return text;
}

/**
 * Whether the text has a NUL, or many control characters. Those that logs contain, such as escape, do not
 * count.
 */
export function looksBinary(text: string): boolean {
  const sample = [...text.slice(0, SAMPLE_LENGTH)];
  const controls = sample.filter((each) => each < '\b' || (each > '\r' && each < ' ' && each !== '\x1b'));
  return text.includes('\0') || controls.length > sample.length / 20;
}

/**
 * A file that was joined or converted may start with several byte-order marks, and end with a Ctrl-Z or
 * zeros.
 */
function withoutPadding(text: string): string {
  let end = text.length;
  while (text[end - 1] === '\0' || text[end - 1] === '\x1a') end--;
  return text.slice(0, end).replace(/^\ufeff+/, '');
}
