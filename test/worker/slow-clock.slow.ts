import { expect, onTestFinished, test } from 'vitest';
import { agentsFile } from '../support/cli.js';
import { newEnvironment, nthWait } from '../support/temporal.js';
import { spawnWorker } from '../support/worker-processes.js';

test('an approval has its five minutes, although the clock of the worker that opened it is ten minutes behind', async () => {
  const env = await newEnvironment();
  onTestFinished(() => env.close());
  spawnWorker(env.options, agentsFile('slow-clock.ts'), {});
  const run = await env.client.start('clerk', { prompt: 'Go.' });
  const wait = await nthWait(run);
  expect(Math.round((Date.parse(wait.expiresAt ?? '') - Date.now()) / 60_000)).toBe(5);
  expect((await run.approve(wait.id, { timeout: '30s' })).status).toBe('applied');
  const [decided] = await run.waits({ all: true });
  expect(Date.now() - Date.parse(decided?.decision?.at ?? '')).toBeLessThan(120_000);
  expect((await run.result()).output).toBe('Done.');
});
