import type { RequestListener } from 'node:http';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { defineAgent, file, type PerdureError } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import type { DownloadOptions } from '../../src/files/download-options.js';
import { resolvePromptFiles } from '../../src/files/resolve-files.js';
import { call, calling, resultsOf, watchedTool } from '../support/agents.js';
import { PNG, serveFiles } from './serve.js';

const OPEN = { allowPrivate: true };
const take = async (url: string, options: DownloadOptions = OPEN) =>
  (await resolvePromptFiles([file({ url })], options, new AbortController().signal))[0];
const refusalOf = (url: string, options?: DownloadOptions) =>
  take(url, options).then(
    () => expect.unreachable(),
    (error: PerdureError) => error,
  );
const answering =
  (status: number, headers = {}, body: string | Buffer = ''): RequestListener =>
  (_, response) =>
    response.writeHead(status, headers).end(body);

test.each([
  ['/a.txt', { 'content-type': 'text/html' }, PNG, 'image/png', PNG],
  ['/a.pdf', { 'content-type': 'text/html' }, '<p>', 'text/html', '<p>'],
  [
    '/a.csv',
    { 'content-type': 'text/plain; charset=koi8-r' },
    Buffer.of(0xcd, 0xc9, 0xd2),
    'text/csv',
    'мир',
  ],
  ['/a.md', { 'content-encoding': 'gzip' }, gzipSync('# A'), 'text/markdown', '# A'],
  ['/a', { 'content-encoding': 'br' }, brotliCompressSync('A'), 'text/plain', 'A'],
])('%s served with %j', async (path, headers, body, mediaType, content) => {
  const { url } = await serveFiles(answering(200, headers, body));
  const data = Buffer.from(content).toString('base64');
  expect(await take(url + path)).toEqual({ type: 'file', mediaType, data, name: path.slice(1) });
});

test('a private address is not even connected to, however it is spelt', async () => {
  const { port, connections } = await serveFiles(answering(200));
  for (const host of ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']) {
    expect(await refusalOf(`http://${host}:${port}/a`, {})).toMatchObject({
      code: 'file_failed',
      retryable: false,
      message: expect.stringMatching(/not a public address.*allowPrivate/),
    });
  }
  expect(connections()).toBe(0);
});

test('each redirect is checked, and credentials stay with their host', async () => {
  const inner = await serveFiles(answering(200, {}, PNG));
  for (const host of [inner.host, `localhost:${inner.port}`]) {
    const outer = await serveFiles(answering(302, { location: `http://${host}/b` }));
    const url = `http://me:p%40ss@${outer.host}/a`;
    const before = inner.connections();
    expect((await refusalOf(url, { allowPrivate: [outer.host] })).message).toContain(
      `${host} is not a public`,
    );
    expect(inner.connections()).toBe(before);
    expect(await take(url, { allowPrivate: [outer.host, host] })).toMatchObject({ mediaType: 'image/png' });
    expect(outer.requests[0]?.headers.authorization).toBe(`Basic ${btoa('me:p@ss')}`);
  }
  expect(inner.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
});

test.each<[string, RequestListener, RegExp, boolean]>([
  ['a 404', answering(404), /answered 404/, false],
  ['a 503', answering(503), /answered 503/, true],
  ['a part of a file', answering(206), /answered 206/, false],
  ['endless redirects', answering(307, { location: '?secret' }), /more than 5 times/, false],
  ['a redirect off the web', answering(302, { location: 'data:,secret' }), /http and https/, false],
  [
    'a declared size',
    (_, response) => response.writeHead(200, { 'content-length': 1001 }).write('a'),
    /larger than 1000/,
    false,
  ],
  ['an endless body', (_, response) => response.write(Buffer.alloc(2000)), /larger than 1000/, false],
  [
    'a body that inflates',
    answering(200, { 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(200_000))),
    /larger than 1000/,
    false,
  ],
  [
    'half an archive',
    answering(200, { 'content-encoding': 'gzip' }, gzipSync(PNG).subarray(0, 20)),
    /Z_BUF_ERROR/,
    false,
  ],
  [
    'a broken connection',
    (_, response) => response.write('a', () => response.destroy()),
    /transfer .* failed/,
    true,
  ],
])('%s fails with its cause and no secret', async (_, respond, cause, retryable) => {
  const { host } = await serveFiles(respond);
  const error = await refusalOf(`http://me:secret@${host}/a.png?key=secret#secret`, {
    ...OPEN,
    maxBytes: 1000,
  });
  expect(error).toMatchObject({ code: 'file_failed', retryable, message: expect.stringMatching(cause) });
  expect(error.message).toContain(`http://${host}/a.png could not`);
  expect(error.stack).not.toContain('secret');
  expect(error.cause).toBeUndefined();
});

test.each<RequestListener>([() => undefined, (_, response) => response.write('a')])(
  'a server that goes silent is given up on (%#)',
  async (respond) => {
    const { url } = await serveFiles(respond);
    expect(await refusalOf(url, { ...OPEN, timeout: 100 })).toMatchObject({
      retryable: true,
      message: expect.stringContaining('more than 100 ms'),
    });
  },
);

describe("a tool's file", () => {
  async function returning(value: unknown, timeout = 60_000) {
    const { tool, starts } = watchedTool('pay', { execute: () => value, policy: { timeout } });
    const agent = defineAgent({
      name: 'a',
      tools: [tool],
      model: scriptedModel([calling(call('pay')), 'Done.']),
    });
    const { output, messages } = await runDirect(agent, { prompt: 'Go.', downloads: OPEN });
    const [result] = resultsOf(messages);
    expect({ output, starts, outcome: result?.outcome }).toEqual({
      output: 'Done.',
      starts: [{}],
      outcome: 'success',
    });
    return { content: result?.content, files: result?.files?.map(({ data }) => atob(data)) };
  }

  test('that cannot be had is explained to the model, beside the rest of the result', async () => {
    const { url } = await serveFiles((request, response) =>
      response.writeHead(request.url === '/' ? 200 : 503).end('Paid'),
    );
    const receipts = [
      file({ url: `${url}/a.pdf?secret` }),
      file({ url }),
      file({ data: Buffer.of(0xe9), name: 'b.csv' }),
    ];
    expect(await returning({ id: 7, receipts })).toEqual({
      content: { id: 7, receipts: ['[file 1: a.pdf]', '[file 2: download]', '[file 3: b.csv]'] },
      files: [
        expect.stringMatching(/do not repeat it.*a\.pdf could not be downloaded: the server answered 503/),
        'Paid',
        expect.stringContaining('not valid UTF-8'),
      ],
    });
  });

  test("that outlasts the call's timeout does not fail the call", async () => {
    const { url } = await serveFiles(() => undefined);
    expect((await returning(file({ url }), 500)).files).toEqual([expect.stringContaining('cut short')]);
  });
});
