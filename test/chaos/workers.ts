import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Ledger, only } from './ledger.js';
import { BAD_EXIT_CODE } from './workload.js';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const AGENTS = fileURLToPath(new URL('./agents.ts', import.meta.url));
export const WORKERS = 3;

export interface WorkerProcess {
  name: string;
  child: ChildProcess;
  serving: boolean;
}

export type Workers = ReturnType<typeof superviseWorkers>;

/** Keeps three `perdure worker` processes up, as a service manager would. Each has a log in `home`. */
export function superviseWorkers(home: string, settings: Record<string, string>, ledger: Ledger) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(TEMPORAL|PERDURE|OTEL)_/.test(name));
  const alive = new Set<WorkerProcess>();
  let started = 0;
  let closed = false;

  async function live(): Promise<void> {
    const name = `worker-${++started}`;
    const env = {
      ...Object.fromEntries(inherited),
      ...settings,
      PERDURE_HOME: home,
      OPENAI_API_KEY: name,
      ANTHROPIC_API_KEY: name,
      CHAOS_WORKER: name,
      CHAOS_LEDGER: ledger.path,
    };
    const child = spawn(process.execPath, [CLI, 'worker', AGENTS], {
      env,
      cwd: home,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    const worker = { name, child, serving: false };
    let timedOutInSandbox = false;
    alive.add(worker);
    child.stderr.on('data', (chunk) => {
      appendFileSync(join(home, `${name}.log`), chunk);
      timedOutInSandbox ||= String(chunk).includes('async hook stack has become corrupted');
      worker.serving ||= String(chunk).includes('Serving ');
    });
    const [code, signal] = await once(child, 'close');
    alive.delete(worker);
    // Frozen within workflow code, it meets the SDK's deadlock timeout on waking, and Node may not survive that.
    const frozen = only(ledger.read(), 'thawed').some((entry) => entry.worker === name);
    if (frozen && timedOutInSandbox)
      return ledger.add({ type: 'fault', fault: 'worker killed', worker: name });
    if (code === BAD_EXIT_CODE)
      return ledger.add({ type: 'fault', fault: 'worker ended by a tool', worker: name });
    // One that starts while a service is down may give up. One that has begun to serve may not.
    if (worker.serving && signal !== 'SIGKILL')
      ledger.add({ type: 'trouble', run: name, message: `It exited by itself, with ${signal ?? code}.` });
  }

  const supervising = Array.from({ length: WORKERS }, async () => {
    for (; !closed; await sleep(500)) await live();
  });
  function killAll() {
    closed = true;
    for (const { child } of alive) child.kill('SIGKILL');
  }
  process.once('exit', killAll);

  return {
    serving: () => [...alive].filter(({ serving }) => serving),
    isAlive: (worker: string) => [...alive].some(({ name }) => name === worker),
    async close() {
      killAll();
      await Promise.all(supervising);
    },
  };
}
