/** The global setup of each project whose tests use Temporal. It starts the servers that all of its files share. */
import type { TestProject } from 'vitest/node';
import { startTemporal } from '../../src/temporal/embedded/server.js';
import { startPostgres } from './postgres.js';

declare module 'vitest' {
  interface ProvidedContext {
    temporalAddress: string;
    /** It is set only with `TEST_STORE=postgres`. */
    postgresPort: number | undefined;
  }
}

export async function setup(project: TestProject): Promise<() => Promise<unknown>> {
  const postgres = process.env.TEST_STORE === 'postgres' ? await startPostgres(POSTGRES) : undefined;
  const temporal = await startTemporal();
  project.provide('temporalAddress', temporal.address);
  project.provide('postgresPort', postgres?.port);
  return () => Promise.all([temporal.kill(), postgres?.close()]);
}

/** Each client and worker has a pool of its own, and several files run at once. No test crashes this server. */
const POSTGRES = { settings: { max_connections: '400', fsync: 'off' } };
