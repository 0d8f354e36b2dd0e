import { afterAll, beforeAll } from 'vitest';
import { type Client, connect, type Run } from '../../src/client.js';
import { AGENTS, eventually, Project } from './cli.js';
import { namespaceVariables, newNamespace } from './temporal.js';

/** For the tests of one file: a project with a namespace of its own, and `perdure worker` serving the fixtures. */
export function servedProject(file = AGENTS) {
  const project = new Project();
  let client: Client;

  beforeAll(async () => {
    const temporal = await newNamespace();
    Object.assign(project.env, namespaceVariables(temporal));
    await project.launch(['worker', file]).sees(/Serving/);
    client = await connect({ ...temporal, home: project.path('.perdure') });
  });
  afterAll(async () => {
    await client?.close();
    await project.close();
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
