import { once } from 'node:events';
import type { Agent } from '../../agent/define/agent.js';
import { resolveConfig } from '../../config/config.js';
import { freePort } from '../../temporal/embedded/server.js';
import { embeddedDatabase } from '../../temporal/embedded/shared.js';
import { resolveDeployment } from '../../worker/deployment.js';
import { directLink, type Link, withEmbedded } from '../connection.js';
import type { VersionFlags } from '../deploy-commands.js';
import { HTTP_PORT, type WorkerFlags } from '../flags/common.js';
import { notifier } from '../hosting/observability.js';
import { withWorker } from '../hosting/worker.js';
import { invalid } from '../input/arguments.js';
import { loadAgents } from '../loader/load-agents.js';
import { Interrupted, stopOnSignals } from '../process/signals.js';

interface DevFlags extends WorkerFlags {
  port?: number;
  uiPort?: number;
  consolePort?: number;
}

export async function worker(file: string, flags: WorkerFlags & VersionFlags): Promise<void> {
  const version = resolveDeployment({
    name: flags.deployment,
    buildId: flags.buildId,
    behavior: flags.behavior,
  });
  const agents = await loadAgents(file, flags);
  await serve(agents, await directLink(flags), { ...flags, version }, stopOnSignals(), 'member');
}

export async function dev(file: string, flags: DevFlags): Promise<void> {
  const agents = await loadAgents(file, flags);
  if (flags.port && flags.port === flags.uiPort) throw invalid('--port and --ui-port must differ.');
  const stop = stopOnSignals();
  const say = notifier(flags);
  const shared = {
    say,
    choosePort: () => choosePort('--port', flags.port, 7233),
    chooseUiPort: () => choosePort('--ui-port', flags.uiPort, 8233),
    onFailure: (error: unknown) => stop.abort(error),
  };
  await withEmbedded(flags, shared, async (link) => {
    const { connection, home, namespace } = await resolveConfig(link.options);
    if (!link.embedded) {
      say(`Using the configured Temporal at ${connection.address}, so no embedded one is started.`);
    } else if (link.embedded.started) {
      say(`Temporal:  ${connection.address}, with its data in ${embeddedDatabase(home)}`);
      say(`Web UI:    http://127.0.0.1:${link.embedded.uiPort}`);
    } else {
      say(`Temporal:  ${connection.address}, shared with another process, which chose the ports`);
    }
    const uiPort = link.embedded?.started ? link.embedded.uiPort : undefined;
    const port = await choosePort('--console-port', flags.consolePort, HTTP_PORT);
    const { withConsole } = await import('./serve.js');
    await withConsole(link, { port, uiPort, namespace }, (url) => {
      say(`Console:   ${url}`);
      return serve(agents, link, flags, stop, 'sole');
    });
  });
}

async function choosePort(flag: string, given: number | undefined, usual: number): Promise<number> {
  const port = await freePort(given ?? usual);
  if (given && port !== given) throw invalid(`Port ${given} is not free. Choose another with ${flag}.`);
  return port;
}

async function serve(
  agents: Agent[],
  link: Link,
  flags: WorkerFlags,
  stop: AbortController,
  role: 'member' | 'sole',
): Promise<void> {
  const { connection, namespace, taskQueue } = await resolveConfig(link.options);
  const say = notifier(flags);
  const names = agents.map((agent) => agent.name).join(', ');
  try {
    await withWorker({ agents, link, flags, stop, role }, async () => {
      say(
        `Serving ${names} on task queue ${taskQueue} (Temporal ${connection.address}, namespace ${namespace}).`,
      );
      const { name, buildId } = flags.version ?? {};
      if (name)
        say(
          `It is version ${buildId} of ${name}, which gets new runs once "perdure deploy" has promoted it.`,
        );
      if (!stop.signal.aborted) await once(stop.signal, 'abort');
      stop.signal.throwIfAborted();
    });
  } catch (error) {
    // Being told to stop is how a worker's job ends.
    if (!(error instanceof Interrupted)) throw error;
  }
}
