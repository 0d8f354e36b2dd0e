import type { Command } from 'commander';
import { type ConnectionTarget, loadConfig, withClient, withEmbeddedTemporal } from '../connection.js';
import { AGENTS_FILE_ARGUMENT, addConnectionFlags, HTTP_PORT } from '../flags/common.js';
import { integerBetween } from '../flags/parsers.js';
import { addWorkerFlags, type WorkerFlags } from '../flags/worker.js';
import { noticePrinter } from '../hosting/observability.js';
import { invalidInput } from '../input/arguments.js';
import { stopOnSignals } from '../process/signals.js';

interface DevFlags extends WorkerFlags {
  port?: number;
  uiPort?: number;
  consolePort?: number;
}

export function register(program: Command): void {
  const port = integerBetween(0, 65535);
  const command = program
    .command('dev')
    .description('serve them on an embedded Temporal, with the console')
    .argument(...AGENTS_FILE_ARGUMENT)
    .option('--port <port>', "Temporal's port, or 0 for any (default: 7233 if free)", port)
    .option('--ui-port <port>', "its web UI's port, or 0 for any (default: 8233 if free)", port)
    .option(
      '--console-port <port>',
      `that of the console and the HTTP API, or 0 for any (default: ${HTTP_PORT} if free)`,
      port,
    )
    .action(dev);
  addWorkerFlags(command, 'warn');
  addConnectionFlags(command);
}

async function dev(file: string, flags: DevFlags): Promise<void> {
  const { embeddedDatabase } = await import('../../temporal/embedded/shared.js');
  const { serveUntilInterrupted } = await import('../hosting/worker.js');
  const { loadAgents } = await import('../loader/load-agents.js');
  const agents = await loadAgents(file, flags);
  if (flags.port && flags.port === flags.uiPort) throw invalidInput('--port and --ui-port must differ.');
  const stop = stopOnSignals();
  const notify = noticePrinter(flags);
  const embeddedOptions = {
    say: notify,
    choosePort: () => choosePort('--port', flags.port, 7233),
    chooseUiPort: () => choosePort('--ui-port', flags.uiPort, 8233),
    onFailure: (error: unknown) => stop.abort(error),
  };
  await withEmbeddedTemporal(flags, embeddedOptions, async (target) => {
    const { connection, home, namespace } = await loadConfig(target.options);
    if (!target.embedded) {
      notify(`Using the configured Temporal at ${connection.address}, so no embedded one is started.`);
    } else if (target.embedded.started) {
      notify(`Temporal:  ${connection.address}, with its data in ${embeddedDatabase(home)}`);
      notify(`Web UI:    http://127.0.0.1:${target.embedded.uiPort}`);
    } else {
      notify(`Temporal:  ${connection.address}, shared with another process, which chose the ports`);
    }
    const uiPort = target.embedded?.started ? target.embedded.uiPort : undefined;
    const port = await choosePort('--console-port', flags.consolePort, HTTP_PORT);
    await withConsole(target, { port, uiPort, namespace }, (url) => {
      notify(`Console:   ${url}`);
      return serveUntilInterrupted({ agents, target, flags, stop, role: 'sole' });
    });
  });
}

/** Returns the given port, which must be free. Without one, it prefers the default and otherwise takes any. */
async function choosePort(flag: string, given: number | undefined, defaultPort: number): Promise<number> {
  const { freePort } = await import('../../temporal/embedded/server.js');
  const port = await freePort(given ?? defaultPort);
  if (given && port !== given) throw invalidInput(`Port ${given} is not free. Choose another with ${flag}.`);
  return port;
}

/** Serves the console and the HTTP API on loopback, with no credentials. */
async function withConsole<T>(
  target: ConnectionTarget,
  { port, uiPort, namespace }: { port: number; uiPort?: number; namespace: string },
  use: (url: string) => Promise<T>,
): Promise<T> {
  const { createHandler } = await import('../../server.js');
  const { namespacePageUrl, withHttpServer } = await import('../hosting/http-server.js');
  const temporalUi = uiPort ? namespacePageUrl(`http://127.0.0.1:${uiPort}`, namespace) : undefined;
  return withClient(target, (client) =>
    withHttpServer(createHandler({ client, local: true, temporalUi }), { host: '127.0.0.1', port }, use),
  );
}
