import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import {
  defineAgent,
  type Json,
  mcpConfig,
  mcpServer,
  type RunContext,
  type Toolset,
  type Wait,
} from 'perdure';
import { functionModel, runDirect } from 'perdure/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { scratchFolder } from '../support/mcp-servers.js';
import { pythonWith } from '../support/python.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const EVERYTHING = here('../../node_modules/@modelcontextprotocol/server-everything/dist/index.js');
const ON = { sampling: true, elicitation: true, resources: true };

/** Starts a server that prints its port, and ends it with the test. */
async function listening(command: string, args: string[], path: string): Promise<{ url: string }> {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'ignore'] });
  const exit = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exit;
  });
  const port = await new Promise<string>((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => line.startsWith('port ') && resolve(line.slice(5)));
    exit.then(() => reject(new Error(`${command} exited before it listened.`)), reject);
  });
  return { url: `http://127.0.0.1:${port}${path}` };
}

/** Runs an agent that makes `calls`, and whose output is its instructions. */
async function use(server: Toolset, calls: [string, Json?][], read?: (ctx: RunContext) => Promise<string>) {
  const model = functionModel(({ tools, instructions = 'None.' }, { step }) => {
    if (tools.length === 0) return 'Sampled.';
    const [name, args] = calls[step - 1] ?? [];
    return name ? { calls: [{ name, args }] } : instructions;
  });
  const agent = defineAgent({ name: 'user', model, instructions: read, tools: [server] });
  const onWait = ({ schema }: Wait) => ({ value: schema?.type === 'boolean' ? true : { name: 'Ada' } });
  const { messages, ...run } = await runDirect(agent, { prompt: 'Go', onWait });
  const results = messages.filter((message) => message.role === 'tool');
  expect(results.filter(({ outcome }) => outcome !== 'success')).toEqual([]);
  return { ...run, results };
}

describe('server-everything', () => {
  const over = (transport: string, path: string) =>
    listening(process.execPath, ['--import', here('fixtures/loopback.mjs'), EVERYTHING, transport], path);

  it.each([
    ['stdio', async () => ({ command: 'mcp-server-everything' })],
    ['Streamable HTTP', () => over('streamableHttp', '/mcp')],
    ['SSE', () => over('sse', '/sse')],
  ])('serves an agent over %s', async (_, target) => {
    const server = mcpServer({ ...(await target()), ...ON });
    const page = { url: 'https://bank.example/in' };
    const { results, events, output, usage } = await use(
      server,
      [
        ['get-sum', { a: 2, b: 3 }],
        ['get-structured-content', { location: 'Chicago' }],
        ['get-tiny-image'],
        ['get-resource-links', { count: 1 }],
        ['trigger-long-running-operation', { duration: 0.6, steps: 2 }],
        ['trigger-sampling-request', { prompt: 'Hi' }],
        ['trigger-elicitation-request'],
        ['trigger-url-elicitation', { ...page, errorPath: true }],
        ['list_resources'],
        ['read_resource', { uri: 'demo://resource/dynamic/text/1' }],
      ],
      async (ctx) => (await server.getPrompt('args-prompt', { city: 'Oslo' }, ctx)).text,
    );
    expect(results.map(({ content }) => JSON.stringify(content))).toEqual(
      [
        'is 5',
        '"temperature":',
        'image/png',
        'resource_link',
        'completed',
        'Sampled.',
        'Name: Ada',
        'User completed',
        '"uriTemplate":',
        'Resource 1',
      ].map((text) => expect.stringContaining(text)),
    );
    expect(events).toContainEqual(expect.objectContaining({ type: 'tool-progress', done: 1, total: 2 }));
    expect(output).toMatch(/Everything Server.*Oslo/s);
    expect(usage.requests).toBe(results.length + 2);
  });
});

it('server-filesystem serves an agent from a desktop configuration', async () => {
  const folder = scratchFolder();
  const [config, path] = [join(folder, 'mcp.json'), join(folder, 'note.txt')];
  writeFileSync(
    config,
    JSON.stringify({ mcpServers: { fs: { command: 'mcp-server-filesystem', args: [folder] } } }),
  );
  const { results } = await use(mcpConfig(config), [
    ['fs_write_file', { path, content: 'Paid.' }],
    ['fs_read_text_file', { path }],
  ]);
  expect([readFileSync(path, 'utf8'), results[1]?.content]).toEqual(['Paid.', { content: 'Paid.' }]);
});

describe.each([
  { transport: 'stdio', path: undefined, revision: '2026-07-28' },
  { transport: 'http', path: '/mcp', revision: '2026-07-28' },
  { transport: 'sse', path: '/sse', revision: '2025-11-25' },
])("a server written with Python's mcp package", ({ transport, path, revision }) => {
  it(`serves an agent over ${transport}`, async () => {
    const command = await pythonWith('mcp==2.4.0');
    const args = [here('fixtures/server.py'), transport];
    const server = mcpServer({ ...(path ? await listening(command, args, path) : { command, args }), ...ON });
    const { results, events, output, usage } = await use(
      server,
      [['add', { a: 2, b: 3 }], ['logo'], ['pay'], ['list_resources']],
      async (ctx) => {
        const terms = await server.readResource('doc://terms', ctx);
        return `${terms.text} ${(await server.getPrompt('greet', { who: 'Ada' }, ctx)).text}`;
      },
    );
    expect(results).toMatchObject([
      { content: { cents: 5, revision } },
      { files: [{ mediaType: 'image/png', data: btoa('pixels') }] },
      { content: { result: 'Paid Ada: Sampled.' } },
      { content: { resources: [{ uri: 'doc://terms' }] } },
    ]);
    expect(events).toContainEqual(expect.objectContaining({ type: 'tool-progress', message: 'Adding' }));
    expect(output).toMatch(/Amounts are in cents\..*Within 30 days\. Greet Ada\./s);
    expect(usage.requests).toBe(results.length + 2);
  });
});
