import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { mcpConfig } from 'perdure';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failureOf, hostToolset } from '../support/mcp-host.js';
import { httpFixture, scratchFolder, serve, sseFixture, stdioFixture } from '../support/mcp-servers.js';

afterEach(() => void vi.unstubAllEnvs());

const ref = (inner: string) => `\${${inner}}`;

function saved(content: string | Buffer | object, name = 'mcp.json'): string {
  const path = join(scratchFolder(), name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(
    path,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
  return path;
}

describe('an mcpServers file', () => {
  it('gives each server that is not disabled, with variables from the worker', async () => {
    const [http, sse] = [await httpFixture(), await sseFixture()];
    const headers = {
      a: `Bearer ${ref('KEY')}`,
      b: ref('UNSET:-x:-y'),
      c: ref('EMPTY:-z'),
      d: ref('env:KEY'),
    };
    const mcpServers = {
      'my crm': { type: 'streamable-http', url: ref('CRM'), headers, autoApprove: ['act'] },
      old: { type: 'sse', url: sse.url, disabled: false },
      off: { command: ref('UNSET'), disabled: true },
    };
    const toolset = mcpConfig(saved({ mcpServers, globalShortcut: '' }), (server) => ({
      approval: server !== 'old',
    }));
    for (const [name, value] of Object.entries({ CRM: http.url, KEY: `$&${ref('CRM')}`, EMPTY: '' }))
      vi.stubEnv(name, value);
    const { list, context } = hostToolset(toolset);
    const gates = (await list()).map(({ name, runtime }) => [name, runtime.needsApproval({}, context())]);
    expect(Object.fromEntries(gates)).toEqual({ my_crm_act: true, old_act: false });
    const key = `$&${ref('CRM')}`;
    expect(http.requests[0]?.headers).toMatchObject({ a: `Bearer ${key}`, b: 'x:-y', c: 'z', d: key });
    expect(sse.requests[0]).toBe('GET /mcp');
  });

  it('may be written for VS Code', async () => {
    const local = { ...stdioFixture().options, type: 'stdio', envFile: `${ref('workspaceFolder')}/.env` };
    const entry = JSON.stringify({ ...local, env: { PORT: 80, NOTE: 'a//b,}' } });
    const path = saved(
      `{ // "Ours"\n "inputs": [], /* x */ "servers": { "local": ${entry}, },\n}`,
      '.vscode/mcp.json',
    );
    writeFileSync(join(path, '../../.env'), 'PORT=1\nKEY="from file"\n');
    const { call } = await hostToolset(mcpConfig(path)).tool('local_act');
    const values = await Promise.all(['PORT', 'NOTE', 'KEY'].map((env) => call({ env })));
    expect(values).toEqual(['80', 'a//b,}', 'from file']);
  });

  it('reads the same in each encoding, and keeps its connection', async () => {
    const server = await httpFixture();
    const text = JSON.stringify({ mcpServers: { crm: { url: server.url, headers: { who: 'Zoë' } } } });
    const path = saved(text);
    const { names } = hostToolset(mcpConfig(path));
    const utf16 = () => Buffer.from(`\ufeff${text}`, 'utf16le');
    for (const bytes of [text, `\ufeff${text}`, utf16(), utf16().swap16()]) {
      writeFileSync(path, bytes);
      expect(await names()).toEqual(['crm_act']);
    }
    expect(server.seen('start')).toHaveLength(1);
  });

  it('can go on without a server whose variable is missing', async () => {
    const mcpServers = { up: (await httpFixture()).options, down: { url: ref('UNSET') } };
    const { names, warnings } = hostToolset(mcpConfig(saved({ mcpServers }), { optional: true }));
    expect(await names()).toEqual(['up_act']);
    expect(warnings).toEqual([expect.stringMatching(/"down".*url needs UNSET/)]);
  });
});

describe('an error', () => {
  const one = (crm: unknown) => ({ mcpServers: { crm } });

  it.each<[string | object, RegExp]>([
    ['{\n"key": "hush" "b"}', /is not valid JSON at line 2\.$/],
    ['{"key": hush}', /is not valid JSON/],
    ['\n', /is empty/],
    [[], /must hold a JSON object/],
    [{ key: 'hush' }, /no "mcpServers" or "servers"/],
    [one('hush'), /"crm".* must be an object/],
    [one({ args: ['hush'] }), /"crm".* either a command or a url/],
    [one({ type: 'hush', url: 'hush' }), /"crm".*: type must be/],
    [one({ type: 'stdio' }), /"crm".*: command must be/],
    [one({ url: 'hush' }), /"crm".*: url must be/],
    [one({ command: 'a', disabled: 'true' }), /"crm".*: disabled must be/],
    [one({ command: 'a', args: 'hush' }), /"crm".*: args must be/],
    [one({ command: 'a', env: { KEY: ['hush'] } }), /"crm".*: env\.KEY must be/],
    [one({ command: 'a', env: { KEY: `hush${ref('UNSET')}` } }), /"crm".*: env\.KEY needs UNSET/],
    [one({ command: 'a', args: [ref('input:key')] }), /"crm".*: args\[0] uses an input/],
    [one({ command: 'a', args: [ref('hush!')] }), /"crm".*: args\[0] has a/],
    [one({ command: 'a', envFile: 'gone' }), /"crm".*: envFile does not exist/],
    [one({ command: 'perdure-absent', args: ['hush'] }), /"crm".* was not found/],
  ])('for %j names the file and the place, and no value', async (content, why) => {
    const path = saved(content);
    const failure = await failureOf(hostToolset(mcpConfig(path)).list());
    expect(failure).toMatchObject({ retryable: false, message: expect.stringMatching(why) });
    expect(failure.message).toContain(path);
    expect(failure.message).not.toContain('hush');
  });

  it('does not quote a variable that was only part of a value', async () => {
    vi.stubEnv('KEY', 'hush-key');
    const { url } = await serve((_, response) => void response.writeHead(500).end('Bad hush-key'));
    const path = saved(one({ url, headers: { key: `v1.${ref('KEY')}` } }));
    expect((await failureOf(hostToolset(mcpConfig(path)).list())).message).toMatch(/Bad \[redacted]$/);
  });

  it('comes at definition for a misspelt option, and on the worker for a missing file', async () => {
    expect(() => mcpConfig('mcp.json', { aproval: true } as object)).toThrow('no option "aproval"');
    const { list } = hostToolset(mcpConfig(join(scratchFolder(), 'gone.json')));
    expect((await failureOf(list())).message).toMatch(/gone\.json does not exist/);
  });
});
