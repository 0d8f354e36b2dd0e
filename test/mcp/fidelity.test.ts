import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { defineAgent, mcpConfig, mcpServer } from 'perdure';
import { runDirect } from 'perdure/testing';
import { expect, it } from 'vitest';
import { toValue } from '../../src/mcp/tools/results.js';
import { call, calling, failureOf, resultsOf, watchedModel } from '../support/agents.js';
import { scratch } from '../support/scratch.js';

const text = (words: string) => ({ type: 'text', text: words });
const JPEG = Buffer.from('ffd8ffe000104a46494600', 'hex').toString('base64');
const image = (data: string) => ({ type: 'image', mimeType: 'image/png', data });

it.each<[string, object[], object | undefined, unknown]>([
  [
    'a link beside structured content',
    [text('ok'), { type: 'resource_link', uri: 'doc://a' }],
    { ok: true },
    [{ ok: true }, 'ok', { uri: 'doc://a' }],
  ],
  ['text beside an empty object', [text('the answer')], {}, 'the answer'],
  [
    'a figure beside a repeated image',
    [image(JPEG)],
    { total: 42, img: JPEG },
    [{ total: 42, img: '[the file beside this]' }, { data: JPEG }],
  ],
  [
    'the digits of a 64-bit id',
    [text('{"id":1234567890123456789}')],
    JSON.parse('{"id":1234567890123456789}'),
    '{"id":1234567890123456789}',
  ],
  ['the true type of a mislabelled image', [image(JPEG)], undefined, { mediaType: 'image/jpeg' }],
  [
    'the true type of an error page',
    [image(btoa('<html>Not found</html>'))],
    undefined,
    { mediaType: 'text/plain' },
  ],
])('keeps %s', (_, content, structuredContent, value) => {
  expect([toValue({ content, structuredContent })]).toMatchObject([value]);
});

it('redacts a secret that the server quotes in a URL', async () => {
  const script = 'console.error("GET /?key=" + encodeURIComponent(process.env.KEY)); process.exit(1)';
  const server = mcpServer({
    command: process.execPath,
    args: ['-e', script],
    env: { KEY: 'ab+cd/efGH12==' },
  });
  const { message } = await failureOf(
    runDirect(defineAgent({ name: 'a', model: watchedModel(['']).model, tools: [server] }), {
      prompt: 'Go.',
    }),
  );
  expect(message).toContain('[redacted]');
  expect(message).not.toContain('efGH12');
});

it('tells servers apart by names that are not ASCII, leaves out one that is not enabled, and shows folders', async () => {
  const folder = await scratch();
  const entry = { command: 'mcp-server-filesystem', args: [folder] };
  await writeFile(
    join(folder, 'mcp.json'),
    JSON.stringify({
      mcpServers: { 文件: entry, 搜索: entry, fs: entry, off: { ...entry, enabled: false } },
    }),
  );
  const { model, requests } = watchedModel([
    calling(call('fs_read_text_file', { path: join(folder, 'no.md') })),
    'Done.',
  ]);
  const { messages } = await runDirect(
    defineAgent({ name: 'a', model, tools: [mcpConfig(join(folder, 'mcp.json'))] }),
    { prompt: 'Go.' },
  );
  expect(requests[0]?.tools.filter(({ name }) => name.endsWith('_read_text_file'))).toHaveLength(3);
  expect(resultsOf(messages)[0]?.content).toContain(folder);
});
