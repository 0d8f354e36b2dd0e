import { expect, test } from 'vitest';
import { decodeText } from '../../src/files/decode-text.js';

const PRICE = 'Price: €5, “café”\r\n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const utf32 = (text: string) =>
  Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0) ?? 0).buffer);
const legacy = Buffer.from('Price: \x805, \x93caf\xe9\x94\r\n', 'latin1');

test.each<[string, Buffer, string?]>([
  ['UTF-8', Buffer.from(PRICE)],
  ['UTF-8 with a mark, which outranks the charset', Buffer.from(`\ufeff${PRICE}`), 'shift_jis'],
  ['UTF-16 with a mark', utf16(`\ufeff${PRICE}`)],
  ['big-endian UTF-16 with a mark', utf16(`\ufeff${PRICE}`).swap16()],
  ['UTF-16 that is stated', utf16(PRICE), 'UTF-16LE'],
  ['Windows-1252 that is stated', legacy, 'windows-1252'],
  ['UTF-8 that is stated as ASCII', Buffer.from(PRICE), 'US-ASCII'],
  ['UTF-8 with padding', Buffer.from(`${PRICE}\x1a\0\0`)],
])('reads %s', (_, bytes, charset) => {
  expect(decodeText('a.txt', bytes, { charset })).toBe(PRICE);
});

test('a log keeps its colours', () => {
  expect(decodeText('a.log', Buffer.from('\x1b[1mok\x1b[0m'))).toBe('\x1b[1mok\x1b[0m');
});

test.each(['Да', 'Привет', 'Привет, дорогой мир\n', 'नमस्ते दुनिया', 'مرحبا', 'name: a\n', PRICE, '😀😀'])(
  '%j in UTF-32, or in UTF-16 with no mark, is refused with the file and the fix',
  (text) => {
    for (const bytes of [utf16(text), utf32(text), utf32(`\ufeff${text}`)]) {
      const swapped = bytes.equals(utf16(text)) ? utf16(text).swap16() : Buffer.from(bytes).swap32();
      for (const each of [bytes, swapped])
        expect(() => decodeText('a.txt', each)).toThrow(/^a\.txt .*encoding.*\. Save it as UTF-8\.$/);
    }
  },
);

test('a code page is not guessed, and one that is unknown is named', () => {
  const bytes = Buffer.concat([Buffer.from('\n'), legacy]);
  expect(() => decodeText('a.txt', bytes)).toThrow('a.txt is not valid UTF-8 at line 2');
  expect(() => decodeText('a.txt', bytes, { charset: 'cp437' })).toThrow('"cp437", an encoding that cannot');
});
