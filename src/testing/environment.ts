import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Agent } from '../agent/define/agent.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { type Duration, millisIn } from '../agent/types/policies.js';
import { connect } from '../client/connect.js';
import type { Client } from '../client/types.js';
import { startTemporal } from '../temporal/embedded/server.js';
import { startTimeSkipping } from '../temporal/embedded/time-skipping.js';
import type { Worker, WorkerOptions } from '../worker/create-worker.js';
import { fetchHistories } from './histories.js';

export interface TestEnvironment {
  readonly client: Client;
  /** Give these to `connect` or `createWorker` to reach this environment. */
  readonly options: { address: string; namespace: string; taskQueue: string; store: string; home: string };
  /** Starts a worker in this process. The worker runs until you call its `shutdown` or the environment's `close`. */
  startWorker(options: WorkerOptions): Promise<Worker>;
  /** A run's Temporal histories as JSON, one for each execution, for `replayHistories`. */
  histories(runId: string): Promise<string[]>;
  /** Advances Temporal's clock, and fires the timers that fall due. The environment must have `timeSkipping`. */
  skip(duration: Duration): Promise<void>;
  /** Stops the workers and the server, and deletes the temporary store. */
  close(): Promise<void>;
}

/**
 * Starts a real Temporal server on loopback, with a temporary store. If `agents` is given, it also starts a worker.
 *
 * @example
 * const env = await createTestEnvironment({ agents: [override(support, { model: schemaModel() })] });
 * const run = await env.client.start('support', { prompt: 'Hi' });
 * await run.result();
 * await env.close();
 */
export async function createTestEnvironment({
  agents,
  store,
  timeSkipping = false,
}: {
  agents?: readonly Agent[];
  /** Uses Temporal's test server, which supports `skip`. That server listens on all network interfaces. */
  timeSkipping?: boolean;
  /** A SQLite path or a `postgres://` URL to use in place of a temporary store. It is not deleted. */
  store?: string;
} = {}): Promise<TestEnvironment> {
  const server = timeSkipping ? await startTimeSkipping() : await startTemporal();
  return openTestEnvironment(server, { agents, store });
}

/** The Temporal server of a test environment. */
interface TestServer {
  address: string;
  /** The default is `default`. */
  namespace?: string;
  /** Only the time-skipping server has this. */
  skip?(millis: number): Promise<void>;
  /** The environment calls this when it closes. A server that outlives the environment leaves it out. */
  stop?(): Promise<void>;
}

/** Makes a test environment on a server that is already running. */
export async function openTestEnvironment(
  server: TestServer,
  { agents, store }: { agents?: readonly Agent[]; store?: string },
): Promise<TestEnvironment> {
  const home = await mkdtemp(join(tmpdir(), 'perdure-test-'));
  const options = {
    address: server.address,
    namespace: server.namespace ?? 'default',
    taskQueue: 'perdure',
    store: store ?? join(home, 'store.db'),
    home,
  };
  // Credentials in the environment are meant for another server, and would turn TLS on.
  const local = { ...options, tls: false, temporalProxy: false, searchAttributes: false } as const;
  const workers: Worker[] = [];
  let client: Client | undefined;

  async function startWorker(given: WorkerOptions): Promise<Worker> {
    const { createWorker } = await import('../worker/create-worker.js');
    const worker = await createWorker({
      ...local,
      logLevel: 'error',
      shutdownGrace: '1s',
      deployment: false,
      ...given,
    });
    workers.push(worker);
    // A failure is reported by `shutdown`, which awaits the same promise.
    worker.run().catch(() => undefined);
    return worker;
  }

  async function skip(duration: Duration): Promise<void> {
    if (!server.skip) invalidDefinition('skip needs an environment that was made with timeSkipping: true.');
    if (!(millisIn(duration) > 0))
      invalidDefinition(`skip needs a duration such as "30d", but was given ${JSON.stringify(duration)}.`);
    await server.skip(millisIn(duration));
  }

  async function close(): Promise<void> {
    const stopped = await Promise.allSettled([
      client?.close(),
      ...workers.map((worker) => worker.shutdown()),
    ]);
    await server.stop?.();
    await rm(home, { recursive: true, force: true });
    for (const result of stopped) if (result.status === 'rejected') throw result.reason;
  }

  try {
    client = await connect(local);
    if (agents) await startWorker({ agents });
  } catch (error) {
    await close();
    throw error;
  }
  return {
    client,
    options,
    startWorker,
    histories: (runId) => fetchHistories(server.address, runId, options.namespace),
    skip,
    close,
  };
}
