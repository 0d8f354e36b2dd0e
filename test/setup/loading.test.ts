import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { folderWith, run } from './processes.js';

const HEAVY =
  /node_modules\/(@temporalio\/(worker|core-bridge)|openai|@(anthropic-ai|ai-sdk|modelcontextprotocol))\//;

const HOOKS = `
import { appendFileSync } from 'node:fs';
export async function resolve(specifier, context, next) {
  const resolved = await next(specifier, context);
  appendFileSync(process.env.LOADED, resolved.url + '\\n');
  return resolved;
}`;

/** The files that a fresh process loads, as ES modules or as CommonJS, to run `code` on the built package. */
async function loadedBy(code: string): Promise<string[]> {
  const folder = folderWith({ 'hooks.mjs': HOOKS });
  const [hooks, list] = [join(folder, 'hooks.mjs'), join(folder, 'loaded.txt')];
  const script = `
    import { createRequire, register } from 'node:module';
    import { appendFileSync } from 'node:fs';
    register(${JSON.stringify(hooks)}, 'file:///');
    ${code};
    for (const file of Object.keys(createRequire(process.cwd() + '/').cache)) appendFileSync(process.env.LOADED, file + '\\n');`;
  const result = await run(process.execPath, ['--input-type=module', '-e', script], {
    env: { LOADED: list },
  });
  expect(result.code, result.output).toBe(0);
  return readFileSync(list, 'utf8').split('\n');
}

it.each([
  [
    'defining an agent',
    `const { defineAgent, defineModel, mcpServer } = await import('perdure');
     const model = [defineModel('openai:gpt-5'), 'anthropic:claude-sonnet-4-5'];
     defineAgent({ name: 'a', model, tools: [mcpServer({ command: 'absent' })] })`,
  ],
  [
    'opening a client',
    `const { connect } = await import('perdure/client');
     await (await connect({ store: ':memory:' })).close()`,
  ],
])('loads neither the Temporal worker nor a provider or MCP SDK for %s', async (_, code) => {
  expect((await loadedBy(code)).filter((file) => HEAVY.test(file))).toEqual([]);
});

it('would notice if it did', async () => {
  expect((await loadedBy("await import('perdure/worker')")).join('\n')).toMatch(HEAVY);
});
