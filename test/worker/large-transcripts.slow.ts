import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { startProvider } from '../support/provider.js';
import { newEnvironment } from '../support/temporal.js';
import { spawnWorker } from '../support/worker-processes.js';

const GALLERY = fileURLToPath(new URL('../support/agents-files/gallery.ts', import.meta.url));
const [RUNS, IMAGES] = [12, 8];

test('runs whose images together are too much for the heap take turns', async () => {
  const provider = await startProvider(async (request) => {
    const { results } = request;
    // The provider keeps each request, and has no need of these.
    Object.assign(request, { raw: '', body: { ...request.body, input: [] } });
    if (results.length === 0) return { toolCalls: Array.from({ length: IMAGES }, () => ({ name: 'photo' })) };
    await sleep(1500);
    return `${results.length} photos.`;
  });
  const env = await newEnvironment();
  onTestFinished(() => env.close().finally(provider.close));
  spawnWorker(env.options, GALLERY, { ...provider.env, NODE_OPTIONS: '--max-old-space-size=384' });
  const runs = await Promise.all(
    Array.from({ length: RUNS }, () => env.client.start('gallery', { prompt: 'Go.' })),
  );
  for (const run of runs) expect((await run.result()).output).toBe(`${IMAGES} photos.`);
}, 180_000);
