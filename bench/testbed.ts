/** A testbed is one Temporal server and one mock provider. It starts each worker as a separate process. */
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Client, Connection } from '@temporalio/client';
import { connect } from 'perdure/client';
import { cacheDirectory } from '../dist/config/config.js';
import { startTemporal } from '../dist/temporal/embedded/server.js';

export const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
export const CLI = path('../dist/cli/main.js');

export interface Script {
  /** The number of steps that call a tool. An agent takes one more step, for its answer. */
  steps: number;
  tool?: 'fetch' | 'local' | 'gated';
  bytes?: number;
  /** The number of tokens to stream, `pauseMs` apart. Each token is the time at which it was sent. */
  tokens?: number;
  pauseMs?: number;
}

export function promptFor({ steps, tool = 'fetch', bytes = 5000, tokens = 0, pauseMs = 0 }: Script): string {
  return `script=${[tool, steps, bytes, tokens, pauseMs]};`;
}

/** Perdure, the floor or the peer. `run` resolves with the id of the finished workflow. */
export interface Contender {
  worker: ChildProcess;
  run(script: Script): Promise<string>;
  stop(): Promise<void>;
}

export type Testbed = Awaited<ReturnType<typeof startTestbed>>;
export type Perdure = Awaited<ReturnType<Testbed['perdure']>>;

/** @param stock Whether Temporal keeps its own defaults, instead of the embedded server's faster settings. */
export async function startTestbed(stock: boolean) {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-bench-'));
  const server = await startTemporal({ stock });
  const connection = await Connection.connect({ address: server.address });
  const temporal = new Client({ connection });
  const children = new Set<ChildProcess>();

  function launch(args: string[], env: Record<string, string> = {}) {
    const child = spawn(process.execPath, args, {
      env: { ...process.env, ...env },
      cwd: folder,
      stdio: 'pipe',
    });
    let stderr = '';
    child.stderr.on('data', (chunk) => {
      stderr = (stderr + chunk).slice(-3000);
    });
    child.on('exit', (code) => {
      children.delete(child);
      if (code) console.error(`${args.at(-1)} exited with ${code}:\n${stderr}`);
    });
    children.add(child);
    return child;
  }

  async function kill(child: ChildProcess, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    if (children.has(child) && child.kill(signal)) await once(child, 'exit');
  }

  const [port] = await once(
    launch([path('../node_modules/.bin/jiti'), path('./provider.ts')]).stdout,
    'data',
  );
  const envFor = (taskQueue: string) => ({
    TEMPORAL_ADDRESS: server.address,
    PERDURE_TASK_QUEUE: taskQueue,
    OPENAI_BASE_URL: `http://127.0.0.1:${Number(port)}`,
    OPENAI_API_KEY: 'mock',
  });

  function startPlainWorker(file: string): Contender {
    const taskQueue = randomUUID();
    const child = launch([file], envFor(taskQueue));
    return {
      worker: child,
      async run(script) {
        const workflowId = randomUUID();
        const args = [{ prompt: promptFor(script), count: script.steps }];
        checkDone(
          await temporal.workflow.execute('steps', {
            workflowId,
            taskQueue,
            args,
            workflowExecutionTimeout: '10m',
          }),
        );
        return workflowId;
      },
      stop: () => kill(child),
    };
  }

  async function perdure(store = join(folder, `${randomUUID()}.db`)) {
    const taskQueue = randomUUID();
    const client = await connect({ address: server.address, taskQueue, store, home: folder });
    const workers: ChildProcess[] = [];
    const profile = process.env.BENCH_PROFILE
      ? ['--cpu-prof', `--cpu-prof-dir=${process.env.BENCH_PROFILE}`]
      : [];
    function addWorker(env = {}) {
      const child = launch([...profile, CLI, 'worker', path('./agents.ts')], {
        ...envFor(taskQueue),
        PERDURE_STORE: store,
        ...env,
      });
      workers.push(child);
      return child;
    }
    const worker = addWorker();
    const start = (script: Script) => client.start('bench', { prompt: promptFor(script) });
    return {
      client,
      store,
      worker,
      addWorker,
      start,
      async run(script: Script) {
        const run = await start(script);
        checkDone((await run.result()).output);
        return run.id;
      },
      async stop() {
        await Promise.all([client.close(), ...workers.map((child) => kill(child, 'SIGTERM'))]);
      },
    };
  }

  return {
    folder,
    temporal,
    perdure,
    kill,
    port: server.port,
    floor: () => startPlainWorker(path('./floor/worker.mjs')),
    peer: async () => startPlainWorker(join(await installPeer(), 'worker.mjs')),
    async close() {
      await Promise.all([...[...children].map((child) => kill(child)), connection.close()]);
      await server.stop();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

function checkDone(output: unknown): void {
  if (output !== 'Done.')
    throw new Error(`A run gave ${JSON.stringify(output)}, and so did not take its steps.`);
}

/** The peer pins another version of Temporal's SDK, so it is installed in a separate folder. */
async function installPeer(): Promise<string> {
  const folder = join(cacheDirectory(), 'bench-peer');
  const wanted = await readFile(path('./peer/package.json'), 'utf8');
  const installed = await readFile(join(folder, 'package.json'), 'utf8').catch(() => '');
  await mkdir(folder, { recursive: true });
  await cp(path('./peer'), folder, { recursive: true });
  if (installed !== wanted || !existsSync(join(folder, 'node_modules/.package-lock.json'))) {
    await promisify(execFile)('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund'], {
      cwd: folder,
    });
  }
  return folder;
}
