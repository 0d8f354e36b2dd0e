import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { ConnectionOptions } from 'perdure/client';

/** Runs TypeScript with no build. With a launcher such as npx, the kill would hit the launcher and miss the worker. */
const JITI = new URL('lib/jiti-cli.mjs', import.meta.resolve('jiti/package.json'));

/** Runs worker.ts in a process of its own, and calls `onCrash` if the process exits before it is killed. */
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
