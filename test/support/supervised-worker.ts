import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { newEnvironment } from './temporal.js';
import { CLI, PATIENT, variablesOf } from './worker-processes.js';

const AGENTS = fileURLToPath(new URL('./agents-files/faulty.ts', import.meta.url));

/** Serves the faulty agents in a worker process, and starts that process again whenever it ends. */
export async function supervisedWorker({
  store,
  nodeArgs = [],
}: {
  store?: string;
  nodeArgs?: string[];
} = {}) {
  const env = await newEnvironment({ store });
  const ledger = join(env.options.home, 'ledger');
  await writeFile(ledger, '');
  const exitCodes: (number | null)[] = [];
  const stop = new AbortController();
  let log = '';
  const supervising = (async () => {
    while (!stop.signal.aborted) {
      const child = spawn(process.execPath, [...nodeArgs, CLI, 'worker', AGENTS, '--log-format', 'json'], {
        env: { ...process.env, ...variablesOf(env.options), LEDGER: ledger },
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      child.stderr.on('data', (chunk) => {
        log += chunk;
      });
      stop.signal.addEventListener('abort', () => child.kill('SIGKILL'));
      exitCodes.push((await once(child, 'close'))[0]);
    }
  })();
  onTestFinished(async () => {
    stop.abort();
    await supervising;
    await env.close();
  });
  const starts = async () => (await readFile(ledger, 'utf8')).split('\n').filter(Boolean);
  return {
    exitCodes,
    starts,
    start: (prompt: string) => env.client.start('clerk', { prompt }),
    touch: (suffix: string) => writeFile(`${ledger}.${suffix}`, ''),
    untilStarted: (count: number) => vi.waitUntil(async () => (await starts()).length >= count, PATIENT),
    logged: (message: string) =>
      log
        .split('\n')
        .filter((line) => line.startsWith('{') && line.endsWith('}') && line.includes(message))
        .map((line) => JSON.parse(line)),
  };
}
