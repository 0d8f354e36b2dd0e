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

describe("other programs' files", () => {
  it('have their servers found, wherever they are', async () => {
    const { url } = await httpFixture();
    const servers = { crm: { url } };
    const paths = [
      servers,
      { $schema: 'x', ...servers, off: { url, enabled: false } },
      {
        mcpServers: { '//': 'A comment', crm: { httpUrl: url, trust: true }, off: { url, isActive: false } },
      },
      { mcpServers: { crm: { serverUrl: url, transportType: 'streamableHttp', alwaysAllow: ['act'] } } },
      { mcpServers: { ...servers, off: { url } }, mcp: { excluded: ['off'] } },
      { mcpServers: { ...servers, off: { url } }, mcp: { allowed: ['crm'] } },
      { mcp: { crm: { type: 'remote', url, enabled: true } } },
      { 'files.exclude': { crm: true }, 'mcp.servers': servers },
      { mcpServers: servers, permissions: { ask: ['Bash(crm push)'] } },
      { customizations: { vscode: { mcp: { servers } } } },
      { context_servers: servers },
    ].map((content) => saved(content));
    for (const path of paths) expect(await hostToolset(mcpConfig(path)).names()).toEqual(['crm_act']);
  });

  it("may be Codex's TOML, or have variables as Gemini CLI and OpenCode write them", async () => {
    vi.stubEnv('KEY', 'k');
    const [first, second] = [await httpFixture(), await httpFixture()];
    const toml = `[mcp_servers.crm]\nurl = "${first.url}"\nbearer_token_env_var = "KEY"\ntool_timeout_sec = 9
      http_headers = { a = "1" }\nenv_http_headers = { b = "KEY", c = "UNSET" }`;
    await hostToolset(mcpConfig(saved(toml, 'config.toml'))).list();
    expect(first.requests[0]?.headers).toMatchObject({ authorization: 'Bearer k', a: '1', b: 'k' });
    const headers = { a: 'Bearer $KEY', b: '{env:KEY}', c: '$UNSET' };
    await hostToolset(mcpConfig(saved({ crm: { url: second.url, headers } }))).list();
    expect(second.requests[0]?.headers).toMatchObject({ a: 'Bearer k', b: 'k', c: '$UNSET' });
  });

  it("may list a program with its arguments, and name a plugin's folder", async () => {
    const { command, args, cwd } = stdioFixture().options;
    const environment = { ROOT: ref('CLAUDE_PLUGIN_ROOT') };
    const local = { type: 'local', command: [command, ...args, ref('ROOT')], cwd, environment };
    const path = saved({ local }, '.mcp.json');
    const { call } = await hostToolset(mcpConfig(path)).tool('local_act');
    expect(await call({ env: 'ROOT' })).toBe(dirname(path));
  });
});

describe('a key that switches tools off', () => {
  const tools = ['read', 'drop_row', 'drop_table'].map((name) => ({ name, inputSchema: { type: 'object' } }));
  const database = () => httpFixture({ tools });

  it('is honoured in each form, also after an edit', async () => {
    const { url } = await database();
    const path = saved({ db: { url } });
    const { names } = hostToolset(mcpConfig(path));
    const drops = ['drop_row', 'drop_table'];
    const forms: [entry: object, settings?: object][] = [
      [{ disabledTools: drops }],
      [{ disabled_tools: ['drop_*'] }],
      [{ excludeTools: ['db_drop_row', 'mcp__db__drop_table'] }],
      [{ includeTools: ['read', 'drop_row'], excludeTools: ['drop_row'] }],
      [{ enabled_tools: ['read'] }],
      [{ allowedTools: 'read' }],
      [{ tools: ['read'] }],
      [{ tools: { read: { approval_mode: 'approve' }, drop_row: false, drop_table: { enabled: false } } }],
      [{}, { excludeTools: [...drops, 'run_shell_command(rm -rf)'] }],
      [{}, { permissions: { allow: ['mcp__db'], deny: ['mcp__db__drop*', 'mcp__other__read'] } }],
      [{}, { tools: { 'db*drop*': false, read: false, bash: true } }],
      [{}, { tools: ['@db/read'] }],
      [{}, { permissions: { deny: ['Mcp(db:drop*)', 'Mcp(other:read)'] } }],
    ];
    for (const [entry, settings] of forms) {
      writeFileSync(path, JSON.stringify({ mcpServers: { db: { url, tools: ['*'], disabledTools: [] } } }));
      expect(await names()).toHaveLength(3);
      writeFileSync(path, JSON.stringify({ mcpServers: { db: { url, ...entry } }, ...settings }));
      expect(await names(), JSON.stringify([entry, settings])).toEqual(['db_read']);
    }
  });

  it("applies under the name that a server with a dot in it has in its tools' names", async () => {
    const { url } = await database();
    const server = { url, disabledTools: ['my_db_drop_row'] };
    const path = saved({
      mcpServers: { 'my.db': server },
      permissions: { deny: ['mcp__my_db__drop_table'] },
    });
    expect(await hostToolset(mcpConfig(path)).names()).toEqual(['my_db_read']);
  });

  it("applies beside the agent's own filter, and an empty list of allowed tools allows none", async () => {
    const { url } = await database();
    const path = saved({ db: { url, disabledTools: ['drop_table'] }, none: { url, tools: [] } });
    const { names } = hostToolset(mcpConfig(path, { filter: async ({ name }) => name !== 'read' }));
    expect(await names()).toEqual(['db_drop_row']);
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
    [{ command: 'hush' }, /a server with no name/],
    ['{ “mcpServers”: {} }', /curly quotes/],
    [one({ command: 'a', enabled: 'false' }), /"crm".*: enabled must be/],
    [one({ command: 'a', disabledTools: { hush: true } }), /"crm".*: disabledTools must be a list/],
    [one({ command: 'a', disabledTools: 'hush, b' }), /"crm".*: each item of disabledTools/],
    [one({ command: 'a', toolFilter: ['hush'] }), /"crm".*: toolFilter may restrict/],
    [one({ command: 'a', sandboxEnabled: true }), /"crm".*: sandboxEnabled may restrict/],
    [one({ command: 'a', require_approval: 'always' }), /"crm".*: require_approval may restrict/],
    [
      one({ command: 'a', tools: { b: { approval_mode: 'prompt' } } }),
      /tools\.b\.approval_mode may restrict/,
    ],
    [{ ...one({ command: 'a' }), permissions: { ask: ['mcp__crm__pay'] } }, /permissions\.ask may restrict/],
    [{ ...one({ command: 'a' }), permissions: { ask: ['mcp__*'] } }, /permissions\.ask may restrict/],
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
