import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { defineAgent, type FilePart, file } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { failureOf } from '../support/agents.js';
import { PNG } from './serve.js';

const folder = mkdtempSync(join(tmpdir(), 'perdure-files-'));
afterAll(() => rmSync(folder, { recursive: true }));

const agent = defineAgent({ name: 'a', model: scriptedModel(['Seen.']) });
const hex = (digits: string) => Buffer.from(digits, 'hex');
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test('a path is read at once, and only its last part is kept', () => {
  const path = join(folder, 'scan.jpg');
  writeFileSync(path, PNG);
  const made = [file({ path }), file({ path: pathToFileURL(path) })];
  const part = { type: 'file', mediaType: 'image/png', name: 'scan.jpg', data: PNG.toString('base64') };
  expect(made).toEqual([part, part]);
});

test("the worker reads no path on a caller's say", async () => {
  const path = join(folder, 'secret.txt');
  writeFileSync(path, 'secret');
  for (const source of [{ path }, { url: pathToFileURL(path).href }]) {
    const prompt = [{ type: 'file', mediaType: 'text/plain', ...source } as never];
    await expect(runDirect(agent, { prompt })).rejects.toMatchObject({ code: 'invalid_input' });
  }
});

test.each([
  [latin1('%PDF-1.7'), 'a.txt', 'application/pdf'],
  [hex('ffd8ffe0'), undefined, 'image/jpeg'],
  [latin1('RIFF\0\0\0\0WEBP'), undefined, 'image/webp'],
  [latin1('RIFF\0\0\0\0WAVE'), undefined, 'audio/wav'],
  [latin1('ID3\x04\0'), undefined, 'audio/mpeg'],
  [latin1('ID3,name'), 'A.CSV', 'text/csv'],
  [utf16('\ufeffnotes'), undefined, 'text/plain'],
  [latin1('Not found'), 'a.pdf', 'text/plain'],
  [hex('0001020304'), 'a', 'application/octet-stream'],
])('the type is found from the content, and then the name (%#)', (data, name, mediaType) => {
  expect(file({ data, name }).mediaType).toBe(mediaType);
});

test('what cannot be a file is refused with the reason', () => {
  const huge = join(folder, 'huge.bin');
  writeFileSync(huge, '');
  truncateSync(huge, 100 * 2 ** 20 + 1);
  for (const [options, reason] of [
    [{}, /exactly one of/],
    [{ data: PNG, path: 'a' }, /exactly one of/],
    [{ data: 'text' }, /needs bytes/],
    [{ data: PNG, mimeType: 'image/png' }, /no option "mimeType"/],
    [{ data: PNG, mediaType: 'png' }, /must look like/],
    [{ path: join(folder, 'none') }, /none does not exist/],
    [{ path: folder }, /is a folder/],
    [{ path: huge }, /larger than 100 MiB/],
    [{ url: 'ftp://me:secret@example.com/a' }, /^A file's URL must be a valid http or https URL\.$/],
  ] as const) {
    expect(() => file(options as never)).toThrow(reason);
  }
});

describe('text', () => {
  const PRICE = 'Price: €5, “café”\r\n';
  const RUSSIAN = 'Привет, дорогой мир\n';
  const JAPANESE = hex('6e616d650a93fa967b');
  const raw = (data: Buffer, charset?: string): FilePart => ({
    type: 'file',
    mediaType: charset ? `text/csv; charset=${charset}` : 'text/csv',
    data: data.toString('base64'),
    name: 'a.csv',
  });

  test('reaches the transcript as UTF-8, however it was saved', async () => {
    const xml = '<?xml version="1.0" encoding="windows-1251"?>';
    const saved: [text: string, bytes: Buffer, charset?: string][] = [
      [PRICE, Buffer.from(`\ufeff${PRICE}`)],
      [PRICE, Buffer.from(`\ufeff${PRICE}`), 'shift_jis'],
      [PRICE, utf16(`\ufeff${PRICE}`)],
      [PRICE, utf16(`\ufeff${PRICE}`).swap16()],
      [PRICE, utf16(PRICE).swap16(), 'utf-16be'],
      [RUSSIAN, utf16(RUSSIAN), 'utf-16le'],
      [PRICE, latin1('Price: \x805, \x93caf\xe9\x94\r\n'), '"Windows-1252"'],
      ['name\n日本', JAPANESE, 'cp932'],
      ['日本', latin1('\x1b$BF|K\\\x1b(B'), 'iso-2022-jp'],
      ['мир', hex('ece8f0'), 'windows-1251'],
      [`${xml}мир`, Buffer.concat([latin1(xml), hex('ece8f0')])],
    ];
    const prompt = saved.flatMap(([, data, charset]) => {
      const part = raw(data, charset);
      return [part, file({ data, mediaType: part.mediaType, name: part.name })];
    });
    const { messages } = await runDirect(agent, { prompt });
    const parts = saved.flatMap(([text]) => [raw(Buffer.from(text)), raw(Buffer.from(text))]);
    expect(messages[0]).toEqual({ role: 'user', parts });
  });

  test.each([
    ['Shift-JIS', raw(JAPANESE), /not valid UTF-8 at line 2, so it may be in another encoding/],
    ['Windows-1251', raw(hex('ece8f0')), /not valid UTF-8 at line 1/],
    ['UTF-16 with no mark and no space', raw(utf16('Привет')), /control characters/],
    ['UTF-32', raw(hex('fffe000061000000')), /UTF-32/],
    ['ISO-2022-JP', raw(latin1('\x1b$BF|K\\\x1b(B')), /control characters/],
    ['UTF-16 that is cut short', raw(hex('fffe610062')), /not valid UTF-16LE/],
  ])('in %s is not guessed at', async (_, part, cause) => {
    const { code, message } = await failureOf(runDirect(agent, { prompt: [part] }));
    expect({ code, message }).toEqual({ code: 'file_failed', message: expect.stringMatching(cause) });
    expect(message).toMatch(/"a\.csv".*Save it as UTF-8.*charset=/);
  });
});
