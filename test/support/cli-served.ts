import { afterAll, beforeAll } from 'vitest';
import { type Client, connect, type Run } from '../../src/client.js';
import { startTemporal, type TemporalServer } from '../../src/temporal/embedded/server.js';
import { AGENTS, eventually, Project } from './cli.js';

/** For the tests of one file: a project with a Temporal of its own, and `perdure worker` serving the fixtures. */
export function servedProject(file = AGENTS) {
  const project = new Project();
  let server: TemporalServer;
  let client: Client;

  beforeAll(async () => {
    server = await startTemporal();
    project.env.TEMPORAL_ADDRESS = server.address;
    await project.launch(['worker', file]).sees(/Serving/);
    client = await connect({ address: server.address, home: project.path('.perdure') });
  });
  afterAll(async () => {
    await client?.close();
    await project.close();
    await server?.kill();
  });
  return { project, client: () => client };
}

/** Resolves when the run has this many open waits, with their ids. */
export function waitIds(run: Run, count = 1): Promise<string[]> {
  const look = async () => {
    const waits = await run.waits();
    return waits.length === count ? waits.map((wait) => wait.id) : undefined;
  };
  return eventually(look, () => `${count} waits of run ${run.id}`);
}
