import { expect, test, vi } from 'vitest';
import { connect } from '../../src/client.js';
import { failureOf } from '../support/agents.js';
import { TEST_TIMEOUT_MS } from '../support/cli.js';
import { servedProject, waitIds } from '../support/cli-served.js';
import { newNamespace } from '../support/temporal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const { project, client } = servedProject();

test.concurrent('retry by filter lists the runs in a dry run, and then retries them', async () => {
  for (const id of ['a', 'b'])
    await failureOf((await client().start('echo', { id, prompt: id, limits: { requests: 0 } })).result());
  const listed = async (code: string) =>
    JSON.parse((await project.run(['runs', '--error-code', code, '--json'])).stdout);
  expect(await listed('limit_exceeded')).toMatchObject([{ id: 'b' }, { id: 'a' }]);
  const retry = (code: string, ...more: string[]) =>
    project.run(['retry', '--agent', 'echo', '--since', '2h', '--error-code', code, ...more]);
  expect(await retry('limit_error')).toEqual({
    code: 0,
    stdout: '',
    stderr: 'The latest failed runs have these error codes: limit_exceeded.\nNo runs match.\n',
  });
  expect(await retry('limit_exceeded', '--dry-run')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^RUN +AGENT +RESULT +NOTES\na +echo +selected\nb +echo +selected\n$/),
    stderr: expect.stringMatching(/^0\/2\n(1\/2\n)?2\/2\nWould retry 2 runs\.\n$/),
  });
  const { code, stdout } = await retry('limit_exceeded', '--limit', 'requests=1', '--json');
  expect([code, JSON.parse(stdout)]).toEqual([
    0,
    ['a', 'b'].map((id) => ({ id, agent: 'echo', status: 'requested' })),
  ]);
  expect((await client().run('b').result()).output).toBe('You said: b');
});

test.concurrent('cancel by filter draws a bar in a terminal, and exits with 1 if any run failed', async () => {
  const run = await client().start('refunds', { id: 'waits', prompt: 'A-1', metadata: { batch: 1 } });
  await waitIds(run);
  // This store has a run whose id, in the command's namespace, belongs to a run of another store.
  const elsewhere = await newNamespace();
  const here = { address: elsewhere.address, namespace: project.env.TEMPORAL_NAMESPACE };
  for (const options of [
    { ...elsewhere, home: project.path('.perdure') },
    { ...here, store: project.path('other.db') },
  ]) {
    const other = await connect({ ...options, taskQueue: 'unserved' });
    await other.start('refunds', { id: 'foreign', prompt: 'A-2', metadata: { batch: 1 } });
    await other.close();
  }
  const { code, stdout } = await project.launch(['cancel', '--metadata', 'batch=1'], { terminal: true })
    .finished;
  expect(code).toBe(1);
  expect(stdout).toMatch(
    /█{24} 2\/2 · 1 failed.*waits +refunds +requested.*Could not cancel 1 run\. The first is "foreign"/s,
  );
  expect((await failureOf(run.result())).code).toBe('cancelled');
});

test.concurrent('a missing filter is refused, and so is a dry run of one id', async () => {
  const run = await client().start('refunds', { id: 'spared', prompt: 'A-3' });
  expect(await project.run(['cancel', '--no-parent'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Say what to cancel: a run's id, a filter"),
  });
  expect(await project.run(['cancel', 'spared', '--dry-run'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot be combined'),
  });
  expect(await waitIds(run)).toHaveLength(1);
});
