import { isUtf8 } from 'node:buffer';
import { decodeText } from './decode-text.js';

/** `problem` completes a sentence that begins with the file's name. */
export type Reading = { text: string } | { problem: string };

const SAMPLE_BYTES = 4096;
const BYTE_ORDER_MARKS = {
  efbbbf: 'utf-8',
  fffe0000: 'utf-32',
  '0000feff': 'utf-32',
  fffe: 'utf-16le',
  feff: 'utf-16be',
};
const SELF_DECLARED = /(?:^<\?xml[^>]*\bencoding|<meta\b[^>]*\bcharset)\s*=\s*["']?([\w-]+)/i;
/** Windows' and Python's names for code pages, where the Encoding Standard has others. */
const ALIASES: ReadonlyMap<string, string> = new Map([
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
  ['latin-1', 'latin1'],
]);

/**
 * Reads text in the encoding that its bytes show, or that `charset` or the document itself declares.
 * Legacy code pages cannot be told apart, and a wrong guess garbles names and amounts, so none is made.
 */
export function readText(bytes: Buffer, charset?: string): Reading {
  const head = bytes.toString('hex', 0, 4);
  const marked = Object.entries(BYTE_ORDER_MARKS).find(([mark]) => head.startsWith(mark))?.[1];
  const encoding = marked ?? unmarkedUtf16(bytes) ?? charset ?? evidentEncoding(bytes);
  const reading = decode(bytes, encoding.toLowerCase());
  if ('problem' in reading) return reading;
  if (hasManyControls(Buffer.from(reading.text.slice(0, SAMPLE_BYTES))))
    return { problem: 'is full of control characters, so it is not text, or is in an unmarked encoding' };
  return { text: reading.text.replace(/^\ufeff+/, '') };
}

/** Whether bytes of no known type are text, in whatever encoding. */
export function looksLikeText(bytes: Buffer): boolean {
  if (/^(fffe|feff)/.test(bytes.toString('hex', 0, 2)) || unmarkedUtf16(bytes)) return true;
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  return !sample.includes(0) && !hasManyControls(sample);
}

function evidentEncoding(bytes: Buffer): string {
  // This one is made of ASCII, so it would pass for UTF-8.
  if (bytes.includes('\x1b$B')) return 'iso-2022-jp';
  // A document keeps its declaration when it is converted, so that counts only if the bytes are not UTF-8.
  return (!isUtf8(bytes) && SELF_DECLARED.exec(bytes.toString('latin1', 0, 1024))?.[1]) || 'utf-8';
}

/** Spaces, digits and line ends have a zero half in UTF-16, whatever the script around them. */
function unmarkedUtf16(bytes: Buffer): string | undefined {
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const zeros = (parity: number) => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  const [most, least] = [Math.max(even, odd), Math.min(even, odd)];
  if (most < 2 || most < sample.length / 32 || least > most / 4) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function decode(bytes: Buffer, label: string): Reading {
  const decoder = decoderFor(label);
  if (!decoder) return { problem: `is in ${JSON.stringify(label)}, an encoding that cannot be read` };
  // Some versions of Node lack this code page's own characters, and servers often give its name to UTF-8.
  if (decoder.encoding === 'windows-1252') return { text: decodeText(bytes) };
  try {
    return { text: decoder.decode(bytes) };
  } catch {
    const lenient = new TextDecoder(decoder.encoding).decode(bytes);
    const line = lenient.slice(0, Math.max(0, lenient.indexOf('\ufffd'))).split(/\r\n?|\n/).length;
    const guess = decoder.encoding === 'utf-8' ? ', so it may be in a legacy code page' : '';
    return { problem: `is not valid ${decoder.encoding.toUpperCase()} at line ${line}${guess}` };
  }
}

function decoderFor(label: string) {
  try {
    return new TextDecoder(ALIASES.get(label) ?? label, { fatal: true });
  } catch {
    return undefined;
  }
}

/** Backspace to carriage return, and escape, are at home in logs. */
function hasManyControls(sample: Buffer): boolean {
  const controls = sample.filter((byte) => byte < 8 || (byte > 13 && byte < 32 && byte !== 27)).length;
  return controls > 1 && controls > sample.length / 20;
}
