import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { mcpServer } from 'perdure';
import { describe, expect, it } from 'vitest';
import type { McpServerOptions } from '../../src/mcp/server.js';
import { failureOf, host } from '../support/mcp-host.js';
import { httpFixture, scratchFolder, serve } from '../support/mcp-servers.js';

/** Every secret in these tests holds this word. */
const SECRET = /hush/;
const everything = (value: unknown) => inspect(value, { depth: null, showHidden: true });

function script(source: string): string {
  const path = join(scratchFolder(), 'main.cjs');
  writeFileSync(path, source);
  return path;
}

describe('a command', () => {
  it.each<[string, () => McpServerOptions, string]>([
    ['is missing', () => ({ command: 'perdure-absent', args: ['hush-1'] }), '"perdure-absent" was not found'],
    ['holds its arguments', () => ({ command: 'perdure-absent --key a/hush-1' }), 'Arguments belong in args'],
    ['is not executable', () => ({ command: script(''), args: ['hush-1'] }), '"main.cjs" is not executable'],
    ['has no cwd', () => ({ command: 'node', cwd: join(scratchFolder(), 'gone') }), 'gone" is not a folder'],
  ])('that %s fails at once', async (_, options, cause) => {
    const failure = await failureOf(host(options()).list());
    expect(failure).toMatchObject({ code: 'toolset_failed', retryable: false });
    expect(failure.message).toContain(cause);
    expect(everything(failure)).not.toMatch(SECRET);
  });

  it('that dies at start reports the end of its stderr, without secrets', async () => {
    const main = script(`
      console.error('noise '.repeat(9000));
      console.error(process.argv, process.argv[2].slice(6), new URL(process.env.DB).password, process.env.DB);
      console.error('Cannot open the ledger');
      process.exitCode = 4;`);
    const env = { DB: 'postgres://app:hush-db@db/ledger' };
    const failure = await failureOf(host({ command: 'node', args: [main, '--key=hush-arg'], env }).list());
    expect(failure.message).toMatch(
      /^MCP server "node" exited with code 4\. Its stderr .*redacted.*the ledger$/s,
    );
    expect(failure.message.length).toBeLessThan(2000);
    expect(everything(failure)).not.toMatch(SECRET);
  });
});

describe('an HTTP server', () => {
  const secured = (url: string) => ({
    url: `${url.replace('//', '//hush-user:hush%2Fpass@')}/hush-0123456789abcdef?key=hush%20query`,
    headers: { 'x-key': 'Token hush-header' },
  });

  it.each([
    [401, false],
    [403, false],
    [404, false],
    [429, true],
    [500, true],
  ])(
    'that answers %i and quotes the request gives retryable: %s and no secret',
    async (status, retryable) => {
      const quoted: string[] = [];
      const { url } = await serve(({ url = '', headers }, response) => {
        const basic = Buffer.from(headers.authorization?.slice(6) ?? '', 'base64');
        quoted.push(`${url} ${decodeURI(url)} ${headers['x-key']?.slice(6)} ${basic}`);
        response.writeHead(status).end(`${quoted.at(-1)} ${headers.authorization}`);
      });
      const { list, toolset } = host(secured(url));
      const failure = await failureOf(list());
      expect(quoted[0]).toContain('key=hush query hush-header hush-user:hush/pass');
      expect(failure).toMatchObject({ code: 'toolset_failed', retryable });
      expect(failure.message).toContain(`HTTP ${status}`);
      expect(everything([failure, toolset])).not.toMatch(SECRET);
      expect(failure.message).not.toContain(btoa('hush-user:hush/pass'));
    },
  );

  it('that never answers the handshake meets the deadline, with no secret in the warning', async () => {
    const { url } = await serve(() => {});
    const { names, warnings } = host({ ...secured(url), optional: true, listTimeout: 200 });
    expect(await names()).toEqual([]);
    expect(warnings).toEqual([expect.stringContaining('within 200 ms')]);
    expect(warnings[0]).not.toMatch(SECRET);
  });

  it('cannot put a header in the transcript by quoting it in an error', async () => {
    const { call } = host(secured((await httpFixture()).url));
    const message = 'Bad key hush-header';
    for (const orders of [
      { result: { isError: true, content: [{ type: 'text', text: message }] } },
      { error: { code: -32602, message } },
      { error: { code: -32603, message } },
    ]) {
      const failure = await failureOf(call(orders));
      expect(failure.message).toContain('Bad key [redacted]');
      expect(everything(failure)).not.toMatch(SECRET);
    }
  });
});

describe('options', () => {
  const url = 'http://127.0.0.1/mcp';

  it.each<[unknown, string]>([
    [undefined, 'either a command or a url'],
    [{}, 'either a command or a url'],
    [{ command: 'a', url }, 'either a command or a url'],
    [{ command: 'a', aproval: true }, 'no option "aproval"'],
    [{ command: 'a', headers: {} }, 'no option "headers"'],
    [{ url, env: {} }, 'no option "env"'],
    [{ command: ' ' }, 'command must be'],
    [{ command: 'a', args: 'hush' }, 'args must be a list of strings'],
    [{ command: 'a', args: ['hush\0'] }, 'args must be a list of strings'],
    [{ command: 'a', env: { PORT: 80 } }, 'env.PORT must be a string'],
    [{ url: 'hush' }, 'http:// or https://'],
    [{ url: 'ws://hush@127.0.0.1' }, 'http:// or https://'],
    [{ url, headers: { key: 'hush\nmore' } }, 'headers.key has a character'],
    [{ url, headers: { 'key: hush': '' } }, 'headers has a name'],
    [{ url, headers: new Headers({ key: 'hush' }) }, 'plain object'],
    [{ url, prefix: 'a.b' }, 'prefix must be'],
    [{ url, approval: 'yes' }, 'approval must be'],
    [{ url, transport: 'ws' }, 'transport must be'],
    [{ url, filter: ['a'] }, 'filter must be'],
    [{ url, sampling: 'yes' }, 'sampling must be'],
    [{ url, auth: { clientId: 'a', clientSecret: 'hush' } }, 'auth.issuer must be'],
    [{ url, auth: { issuer: url, clientId: 'a', privateKey: 'hush' } }, 'privateKey and its algorithm'],
    [{ url: () => url, headers: { key: 'hush\nmore' } }, 'headers.key has a character'],
    [{ url, once: 1 }, 'once must be'],
    [{ url, optional: 'no' }, 'optional must be'],
    [{ url, policy: { attempts: 0 } }, 'policy.attempts'],
    [{ url, listTimeout: 'soon' }, 'listTimeout must be'],
  ])('%j are refused at definition', async (options, why) => {
    const failure = await failureOf((async () => mcpServer(options as McpServerOptions))());
    expect(failure).toMatchObject({ code: 'invalid_definition', message: expect.stringContaining(why) });
    expect(failure.message).not.toMatch(SECRET);
  });
});
