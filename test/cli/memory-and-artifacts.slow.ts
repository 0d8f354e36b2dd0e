import { readFileSync } from 'node:fs';
import { defineAgent, defineTool, file } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { afterAll, expect, test } from 'vitest';
import { call, calling } from '../support/agents.js';
import { Project, TEST_TIMEOUT_MS } from '../support/cli.js';
import { useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const project = new Project();
afterAll(() => project.close());

const perdure = (...args: string[]) => project.run([...args, '--store', temporal.env.options.store]);
const json = async (...args: string[]) => JSON.parse((await perdure(...args, '--json')).stdout);
const refusal = (text: string) => ({ code: 1, stderr: expect.stringMatching(`^perdure: .*${text}.*\n$`) });

test('memory is set, compared, listed and deleted', { timeout: TEST_TIMEOUT_MS }, async () => {
  const memory = (command: string, ...args: string[]) => perdure('memory', command, 'namespace:a:b', ...args);
  expect((await memory('set', 'k', '-1', '--if-version', '0')).stdout).toBe('"k" is set, as version 1.\n');
  expect(await memory('set', 'k', '2', '--if-version', '0')).toMatchObject(refusal('is at version 1'));
  project.write('value.json', '"\\u001b[2J"');
  await memory('set', 'k', '@value.json', '--idempotency-key', 'i');
  expect((await memory('set', 'k', '3', '--idempotency-key', 'i')).stdout).toContain(
    'already set, as version 2',
  );
  expect((await temporal.env.client.memory({ namespace: 'a:b' }).get('k'))?.value).toBe('\x1b[2J');
  expect((await memory('get', 'k')).stdout).toBe('"\\u001b[2J"\n');
  expect((await memory('list')).stdout).toMatch(/^KEY .*\nk +2 .*"\\u001b\[2J"\n$/);
  expect(await json('memory', 'delete', 'namespace:a:b', 'k', '--if-version', '1')).toMatchObject({
    ok: false,
  });
  await memory('delete', 'k');
  expect(await memory('history', 'k', '--limit', '1')).toMatchObject({
    stdout: expect.stringMatching(/\n3 .*a client +\(deleted\)/),
    stderr: 'There may be more: add --after 3\n',
  });
  expect(await json('memory', 'history', 'namespace:a:b', 'k', '--after', '2')).toMatchObject([
    { value: -1 },
  ]);
  expect(await memory('get', 'k')).toMatchObject(refusal('has no value'));
  expect(await memory('delete', 'typo')).toMatchObject(refusal('no key "typo"'));
  expect(await memory('set', 'k', 'text')).toMatchObject(refusal('not JSON'));
  expect(await perdure('memory', 'list', 'acme')).toMatchObject(refusal('namespace:NAME'));
});

test('artifacts are listed, shown, traced and written to disk', { timeout: TEST_TIMEOUT_MS }, async () => {
  const data = Buffer.from([0, 255, 128, 10]);
  const tool = defineTool({
    name: 'make',
    async execute(_, { artifacts }) {
      for (const rows of [[1], [2]]) await artifacts.save('rows', rows);
      await artifacts.load('rows');
      await artifacts.save('chart', file({ data, mediaType: 'image/png' }));
    },
  });
  const model = scriptedModel([calling(call('make')), 'Done.']);
  const { start } = await temporal.serve(defineAgent({ name: 'a', model, tools: [tool] }));
  await (await start({ id: 'r1', prompt: 'Go.' })).result();

  expect((await perdure('artifacts')).stdout).toMatch(/\nchart@1 +image\/png +4 .* run r1, step 1, make/);
  expect(await json('artifacts', 'list', '--name', 'rows', '--after', 'rows@2')).toMatchObject([
    { id: 'rows@1' },
  ]);
  expect((await perdure('artifacts', 'show', 'rows@1')).stdout).toMatch(/^rows@1 .*\[\n {2}1\n]\n$/s);
  expect((await perdure('artifacts', 'lineage', 'chart')).stdout).toMatch(/Made from:.*rows@2.*No run/s);
  expect(await json('artifacts', 'lineage', 'rows')).toMatchObject({ loadedBy: [{ runId: 'r1' }] });
  await perdure('artifacts', 'save', 'chart', 'out');
  expect(await perdure('artifacts', 'save', 'rows', 'out')).toMatchObject(refusal('--force'));
  expect(readFileSync(project.path('out'))).toEqual(data);
  await perdure('artifacts', 'save', 'rows', 'out', '--force');
  expect(JSON.parse(project.read('out'))).toEqual([2]);
  expect(await perdure('artifacts', 'show', 'rows', '--run', 'r2')).toMatchObject(refusal('from run "r2"'));
});
