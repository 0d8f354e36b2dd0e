import { once } from 'node:events';
import { Writable } from 'node:stream';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import type { Client } from '../../../client.js';
import {
  type ConnectionTarget,
  withClient,
  withEmbeddedTemporal,
  withRunningTemporal,
} from '../../connection.js';
import { printNotice } from '../../display/streams.js';
import { InterruptedError, stopOnSignals } from '../../process/signals.js';
import type { McpFlags } from './flags.js';
import { createMcpServer } from './server.js';

export async function serveMcp(flags: McpFlags): Promise<void> {
  const output = reserveStdout();
  const file = flags.agents;
  const agents =
    file === undefined
      ? undefined
      : await (await import('../../loader/load-agents.js')).loadAgents(file, flags);
  const stop = stopOnSignals();
  const serve = (target: ConnectionTarget) =>
    withClient(target, (client) => serveConnection(client, flags, output, stop));
  if (!agents) return withRunningTemporal(flags, serve);
  const { withWorker } = await import('../../hosting/worker.js');
  await withEmbeddedTemporal(flags, { onFailure: (error) => stop.abort(error) }, (target) =>
    withWorker({ agents, target, flags, stop, role: 'sole' }, () => serve(target)),
  );
}

/** Serves the assistant until it disconnects or the command is stopped. */
async function serveConnection(client: Client, flags: McpFlags, output: Writable, stop: AbortController) {
  const hangUp = () => stop.abort(new InterruptedError('SIGTERM'));
  process.stdin.once('end', hangUp).once('close', hangUp);
  output.on('error', hangUp);
  const transport = new StdioServerTransport(process.stdin, output);
  const handle = serveStdio(() => createMcpServer(client, flags), {
    transport,
    onerror: ({ message }) => printNotice(`perdure: ${message}`),
  });
  // The transport also closes itself, after a message that is too large.
  const { onclose } = transport;
  transport.onclose = () => {
    onclose?.();
    hangUp();
  };
  if (!stop.signal.aborted) await once(stop.signal, 'abort');
  await handle.close();
  if (!(stop.signal.reason instanceof InterruptedError)) throw stop.signal.reason;
}

/**
 * Reserves stdout for the protocol, and returns a stream to it. Other writes to stdout, such as a user's
 * `console.log`, go to stderr from now on.
 */
function reserveStdout(): Writable {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  return new Writable({ write: (chunk, _encoding, done) => void write(chunk, done) });
}
