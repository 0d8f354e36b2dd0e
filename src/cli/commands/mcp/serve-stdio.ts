import { once } from 'node:events';
import { Writable } from 'node:stream';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import type { Client } from '../../../client.js';
import { type Link, withClient, withEmbedded, withSignalLink } from '../../connection.js';
import { say } from '../../display/streams.js';
import { Interrupted, stopOnSignals } from '../../process/signals.js';
import type { McpFlags } from './command.js';
import { createServer } from './server.js';

export async function mcp(flags: McpFlags): Promise<void> {
  const output = reserveStdout();
  const file = flags.agents;
  const agents =
    file === undefined
      ? undefined
      : await (await import('../../loader/load-agents.js')).loadAgents(file, flags);
  const stop = stopOnSignals();
  const serve = (link: Link) => withClient(link, (client) => converse(client, flags, output, stop));
  if (!agents) return withSignalLink(flags, serve);
  const { withWorker } = await import('../../hosting/worker.js');
  await withEmbedded(flags, { onFailure: (error) => stop.abort(error) }, (link) =>
    withWorker({ agents, link, flags, stop, role: 'sole' }, () => serve(link)),
  );
}

/** Lasts until the assistant hangs up, or the command is stopped. */
async function converse(client: Client, flags: McpFlags, output: Writable, stop: AbortController) {
  const hangUp = () => stop.abort(new Interrupted('SIGTERM'));
  process.stdin.once('end', hangUp).once('close', hangUp);
  output.on('error', hangUp);
  const transport = new StdioServerTransport(process.stdin, output);
  const handle = serveStdio(() => createServer(client, flags), {
    transport,
    onerror: ({ message }) => say(`perdure: ${message}`),
  });
  // The transport also closes itself, after a message that is too large.
  const { onclose } = transport;
  transport.onclose = () => {
    onclose?.();
    hangUp();
  };
  if (!stop.signal.aborted) await once(stop.signal, 'abort');
  await handle.close();
  if (!(stop.signal.reason instanceof Interrupted)) throw stop.signal.reason;
}

/** Returns the only way to stdout. What anything else writes there, such as users' `console.log`, goes to stderr. */
function reserveStdout(): Writable {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  return new Writable({ write: (chunk, _encoding, done) => void write(chunk, done) });
}
