import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestEnvironment } from 'perdure/testing';
import { onTestFinished } from 'vitest';
import { work } from './fleet.js';
import { startProvider } from './provider.js';
import { namespaceVariables } from './temporal.js';

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const PATIENT = { timeout: 120_000, interval: 100 };
export const ANSWER = 'One two three four.';

const CLERK = fileURLToPath(new URL('./agents-files/ledger.ts', import.meta.url));

export function variablesOf({ home, store, taskQueue, ...temporal }: TestEnvironment['options']) {
  return {
    ...namespaceVariables(temporal),
    PERDURE_HOME: home,
    PERDURE_STORE: store,
    PERDURE_TASK_QUEUE: taskQueue,
  };
}

/** Starts a worker process, and returns what kills it. */
export function spawnWorker(options: TestEnvironment['options'], file: string, more: Record<string, string>) {
  const env = { ...process.env, ...variablesOf(options), ...more };
  const child = spawn(process.execPath, [CLI, 'worker', file], { env, cwd: options.home, stdio: 'ignore' });
  const exited = once(child, 'exit');
  async function kill(): Promise<void> {
    child.kill('SIGKILL');
    await exited;
  }
  onTestFinished(kill);
  return kill;
}

/** A clerk that works, pays once that is approved, and answers. Its first try at the answer goes silent halfway. */
export async function stallingClerk(options: TestEnvironment['options']) {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-ledger-'));
  const ledger = join(folder, 'ledger');
  await writeFile(ledger, '');
  let answers = 0;
  const provider = await startProvider(({ results }) => {
    if (results.length === 0) return { text: 'Let me see.', toolCalls: [work('first')] };
    if (results.length === 1) return { toolCalls: [work('paid', false, 'pay')] };
    return answers++ ? ANSWER : { text: 'Not this answer at all.', silentAfter: 2 };
  });
  onTestFinished(async () => {
    await provider.close();
    await rm(folder, { recursive: true, force: true });
  });
  return {
    startWorker: () => spawnWorker(options, CLERK, { ...provider.env, LEDGER: ledger }),
    labels: async () =>
      (await readFile(ledger, 'utf8'))
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line).label),
  };
}
