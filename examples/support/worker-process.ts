import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { ConnectionOptions } from 'perdure/client';

/** Runs TypeScript with no build. A launcher such as npx would take the kill in the worker's place. */
const JITI = new URL('lib/jiti-cli.mjs', import.meta.resolve('jiti/package.json'));

/** Runs worker.ts in a process of its own, and calls `onCrash` if that ends before it is told to. */
export function startWorker(connection: ConnectionOptions, onCrash: (error: Error) => void) {
  const child = fork(JITI, ['worker.ts', JSON.stringify(connection)], {
    cwd: new URL('.', import.meta.url),
  });
  const exited = once(child, 'exit').then(([code, signal]) => {
    if (!child.killed) onCrash(new Error(`The worker ended by itself (${signal ?? `exit code ${code}`}).`));
  });
  return {
    pid: child.pid,
    async kill(signal: 'SIGKILL' | 'SIGTERM') {
      child.kill(signal);
      await exited;
    },
  };
}
