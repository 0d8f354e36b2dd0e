import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { Agent } from 'perdure';
import { connect } from 'perdure/client';
import type { WorkerOptions } from 'perdure/worker';
import { afterAll, onTestFinished } from 'vitest';
import { type Postgres, startPostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

/** One Temporal server for a test file, on which each place has a task queue and a store of its own. */
export function usePlaces() {
  const temporal = useTemporal();
  let postgres: Postgres | undefined;
  afterAll(() => postgres?.close());

  async function place(given: { store?: string; taskQueue?: string; encryption?: { keys: string[] } } = {}) {
    const { env } = temporal;
    const store = join(env.options.home, `${randomUUID()}.db`);
    const options = { ...env.options, taskQueue: randomUUID() as string, store, ...given };
    const client = await connect(options);
    onTestFinished(() => client.close());
    async function startWorker(agents: Agent[], more: Partial<WorkerOptions> = {}) {
      const worker = await env.startWorker({ ...options, agents, ...more });
      onTestFinished(() => worker.shutdown());
      return worker;
    }
    return { client, options, startWorker };
  }

  async function postgresStore(): Promise<string> {
    postgres ??= await startPostgres({ settings: { fsync: 'off' } });
    return postgres.url(await postgres.createDatabase());
  }

  return { temporal, place, postgresStore };
}
