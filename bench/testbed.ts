/** A testbed is one Temporal server and one mock provider. It starts each worker as a separate process. */
import { type ChildProcess, type ChildProcessWithoutNullStreams, execFile, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Client, Connection } from '@temporalio/client';
import { connect } from 'perdure/client';
import { cacheDirectory } from '../dist/config/config.js';
import { serverOn } from './processes.js';
import { checkOutput, promptFor, type Script } from './script.js';
import { startMeteredTemporal } from './temporal.js';

export const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
export const CLI = path('../dist/cli/main.js');
export const JITI = path('../node_modules/.bin/jiti');

/** Perdure, the floor or a peer. `run` resolves with the id of the finished workflow. */
export interface Contender {
  worker: ChildProcess;
  run(script: Script): Promise<string>;
  stop(): Promise<void>;
}

export type Testbed = Awaited<ReturnType<typeof startTestbed>>;
export type Perdure = Awaited<ReturnType<Testbed['perdure']>>;

/** @param profile The folder for the workers' CPU profiles. */
export async function startTestbed(profile?: string) {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-bench-'));
  const server = await startMeteredTemporal(folder);
  const connection = await Connection.connect({ address: server.address, connectTimeout: '1m' });
  const temporal = new Client({ connection });
  const children = new Set<ChildProcess>();

  function launch(args: string[], env: Record<string, string> = {}) {
    const child = spawn(process.execPath, args, {
      env: { ...process.env, ...env },
      cwd: folder,
      stdio: 'pipe',
    });
    // A child blocks when a pipe that nobody reads is full.
    child.stdout.resume();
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

  const providerProcess = launch([JITI, path('./provider.ts')]);
  const providerLines = createInterface(providerProcess.stdout);
  const [port] = await once(providerLines, 'line');
  const providerEvents = new EventEmitter<Record<'started' | 'aborted', [time: number]>>();
  providerLines.on('line', (line) => {
    const [event, time] = line.split(' ');
    providerEvents.emit(event as 'started' | 'aborted', Number(time));
  });
  const envFor = (taskQueue: string) => ({
    TEMPORAL_ADDRESS: server.address,
    PERDURE_TASK_QUEUE: taskQueue,
    OPENAI_BASE_URL: `http://127.0.0.1:${Number(port)}`,
    OPENAI_API_KEY: 'mock',
  });

  /** Starts a worker. Node writes its CPU profile, if one is wanted, when the worker exits by itself. */
  function launchWorker(name: string, args: string[], env: Record<string, string>) {
    const flags = profile ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profile, name)}`] : [];
    return launch([...flags, ...args], env);
  }

  function startPlainWorker(name: string, file: string): Contender {
    const taskQueue = randomUUID();
    const child = launchWorker(name, [file], envFor(taskQueue));
    const exited = once(child, 'exit');
    const failOnExit = () => exited.then(() => Promise.reject(new Error(`The ${name} worker has exited.`)));
    return {
      worker: child,
      async run(script) {
        const workflowId = randomUUID();
        const finished = temporal.workflow.execute(script.tokens ? 'streamedSteps' : 'steps', {
          workflowId,
          taskQueue,
          args: [{ prompt: promptFor(script), count: script.steps }],
          workflowExecutionTimeout: '10m',
        });
        const output = await Promise.race([finished, failOnExit()]);
        // The floor keeps no text, so its activity checks the reply's end itself.
        checkOutput(name === 'floor' ? { steps: script.steps } : script, output);
        return workflowId;
      },
      stop: () => kill(child, 'SIGTERM'),
    };
  }

  /** DBOS runs inside the application, so its worker starts a run for each HTTP request. */
  async function dbos(database: string): Promise<Contender> {
    const file = join(await installPeers(), 'dbos.mjs');
    const child = launchWorker('dbos', [file], { ...envFor(''), DATABASE_URL: database });
    const url = await lineOf(child, /^http:\S+$/);
    return {
      worker: child,
      async run(script) {
        const id = randomUUID();
        const response = await fetch(`${url}/${id}`, { method: 'POST', body: promptFor(script) });
        checkOutput(script, await response.text());
        return id;
      },
      stop: () => kill(child, 'SIGTERM'),
    };
  }

  async function perdure(store = join(folder, `${randomUUID()}.db`)) {
    const taskQueue = randomUUID();
    const client = await connect({ address: server.address, taskQueue, store, home: folder });
    const workers: ChildProcess[] = [];
    const name = store.startsWith('postgres:') ? 'postgres' : 'sqlite';
    function addWorker(env = {}) {
      const child = launchWorker(name, [CLI, 'worker', path('./agents.ts')], {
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
      taskQueue,
      worker,
      addWorker,
      start,
      async run(script: Script) {
        const run = await start(script);
        checkOutput(script, (await run.result()).output);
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
    launch,
    dbos,
    address: server.address,
    server: await serverOn(server.port),
    actions: server.actions,
    provider: { pid: providerProcess.pid, events: providerEvents },
    floor: () => startPlainWorker('floor', path('./floor/worker.mjs')),
    peer: async () => startPlainWorker('ai-sdk', join(await installPeers(), 'worker.mjs')),
    async close() {
      await Promise.all([...[...children].map((child) => kill(child)), connection.close()]);
      await server.stop();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

/** Resolves with the first line that a child prints and that matches `pattern`. */
async function lineOf(child: ChildProcessWithoutNullStreams, pattern: RegExp): Promise<string> {
  for await (const line of createInterface(child.stdout)) {
    if (!pattern.test(line)) continue;
    setImmediate(() => child.stdout.resume());
    return line;
  }
  throw new Error(`${child.spawnargs.at(-1)} exited before it was ready.`);
}

/** A peer pins another version of Temporal's SDK, so the peers are installed in a separate folder. */
async function installPeers(): Promise<string> {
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
