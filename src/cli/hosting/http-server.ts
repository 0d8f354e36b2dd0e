import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { messageOf } from '../../agent/types/errors.js';
import type { Handler } from '../../server.js';
import { invalidInput } from '../input/arguments.js';

/** How long a request's headers and body may take to arrive. A response may stay open for longer. */
const REQUEST_MS = 120_000;
/**
 * How long requests may take to finish at shutdown. It is longer than a decision waits for a worker to apply it.
 */
const DRAIN_MS = 6000;

/** Serves `handler` until `use` ends. Then it closes the event streams, and lets the other requests finish. */
export async function withHttpServer<T>(
  handler: Handler,
  { host, port }: { host: string; port: number },
  use: (url: string) => Promise<T>,
): Promise<T> {
  const streams = new Set<{ destroy(): void }>();
  const listener = getRequestListener(
    async (request, { outgoing }) => {
      const response = await handler(request);
      if (response.headers.get('content-type') === 'text/event-stream' && !request.signal.aborted) {
        streams.add(outgoing);
        outgoing.once('close', () => streams.delete(outgoing));
      }
      return response;
    },
    { overrideGlobalObjects: false },
  );
  const server = createServer({ requestTimeout: REQUEST_MS, keepAliveTimeout: 75_000 }, listener);
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw invalidInput(
      error.code === 'EADDRINUSE'
        ? `Port ${port} is not free. Choose another with --port.`
        : `The server cannot listen on ${host}: ${messageOf(error)}`,
    );
  });
  try {
    return await use(
      `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    );
  } finally {
    const closed = once(server.close(), 'close');
    for (const stream of streams) stream.destroy();
    const timers = [
      setInterval(() => server.closeIdleConnections(), 50),
      setTimeout(() => server.closeAllConnections(), DRAIN_MS),
    ];
    await closed.finally(() => timers.map(clearTimeout));
  }
}

/** Returns the URL of a namespace in Temporal's web UI. `ui` may be the root of the UI or the page of a namespace. */
export function namespacePageUrl(ui: string, namespace: string): string {
  const root = ui.replace(/\/+$/, '').replace(/\/namespaces\/[^/]+(\/workflows)?$/, '');
  return `${root}/namespaces/${encodeURIComponent(namespace)}`;
}
