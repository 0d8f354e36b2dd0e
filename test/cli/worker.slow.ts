import { afterAll, expect, test, vi } from 'vitest';
import { connect } from '../../src/client.js';
import { freePort } from '../../src/temporal/embedded/server.js';
import { AGENTS, Project, TEST_TIMEOUT_MS } from '../support/cli.js';
import { namespaceVariables, newNamespace } from '../support/temporal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const project = new Project();
afterAll(() => project.close());
project.write('package.json', '{}');
/** Should a bad file get as far as connecting, it must not find a real server. */
const unused = `127.0.0.1:${await freePort()}`;

const agent = (name: string) =>
  `defineAgent({ name: '${name}', model: scriptedModel([]), output: z.object({}) })`;
const IMPORTS = `import { defineAgent } from 'perdure'; import { scriptedModel } from 'perdure/testing'; import { z } from 'zod';`;
const REQUIRES = `const { defineAgent } = require('perdure'), { scriptedModel } = require('perdure/testing'), { z } = require('zod');`;

test.concurrent('SIGTERM lets the call under way finish, and exits 0 in spite of open handles', async ({
  onTestFinished,
}) => {
  const temporal = await newNamespace();
  const dev = project.launch(['dev', AGENTS, '--console-port', '0'], {
    env: namespaceVariables(temporal),
  });
  await dev.sees(/Using the configured Temporal.*\nConsole: .*\nServing .*refunds.* on task queue perdure/);
  const client = await connect({ ...temporal, home: project.path('.perdure') });
  onTestFinished(() => client.close());
  const run = await client.start('slow', { prompt: 'drained' });
  await project.appears('drained.started');

  dev.child.kill('SIGTERM');
  await dev.sees(/Giving the work under way up to 30s/);
  project.write('drained.go');
  expect((await dev.finished).code).toBe(0);
  const events = [];
  for await (const event of run.events({ follow: false })) events.push(event);
  expect(events).toContainEqual(expect.objectContaining({ type: 'tool-finished', outcome: 'success' }));
});

test.concurrent.each([
  ['typed.ts', `${IMPORTS} enum E { A } export const a = ${agent('a')}; export default [a, ${agent('b')}];`],
  ['module.mjs', `${IMPORTS} await 0; export default ${agent('a')}; export const list = [${agent('b')}, 7];`],
  ['common.cjs', `${REQUIRES} module.exports = { a: ${agent('a')}, list: [${agent('b')}] };`],
])('finds the agents of %s, in a folder with nothing installed', async (file, source) => {
  project.write(file, source);
  const { stderr } = await project.run(['run', 'other', 'Hi', '--agents', file]);
  expect(stderr).toBe(`perdure: ${file} has no agent named "other". It exports: a, b.\n`);
});

test.concurrent.each([
  ['missing.ts', undefined, /missing\.ts does not exist/],
  ['syntax.ts', '\nexport const a = {;', /syntax\.ts cannot be loaded: .*Unexpected token.*syntax\.ts:2/],
  ['throws.ts', '\n\nthrow new Error("No\\nkey");', /throws\.ts cannot be loaded: No key \(throws\.ts:3\)/],
  ['imports.ts', 'import "./absent.js";', /imports\.ts cannot be loaded: Cannot find module '.\/absent.js'/],
  ['empty.js', 'export const a = 1;', /empty\.js exports no agent/],
])('refuses %s in one line', async (file, source, message) => {
  if (source) project.write(file, source);
  const { code, stderr } = await project.run(['worker', file, '--address', unused]);
  expect(code).toBe(1);
  expect(stderr).toMatch(/^perdure: .*\n$/);
  expect(stderr).toMatch(message);
});
