import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { z } from 'zod';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';
import type { Metrics } from './metrics.js';
import { readinessProbe, type ServiceChecks } from './readiness.js';

export { CHECK_MS } from './readiness.js';

export interface MonitorOptions {
  /** The port for `/healthz`, `/readyz` and `/metrics`. With 0, a free port is chosen. */
  port: number;
  /** `127.0.0.1` by default. Whoever can reach the port can read the metrics. */
  host?: string;
  /** A second port, on which Temporal's SDK serves its own `/metrics` for the whole process. */
  temporalPort?: number;
}

/** A worker, as its monitor sees it. */
export interface Monitored {
  phase(): 'starting' | 'running' | 'draining' | 'failed';
  checks: ServiceChecks;
  metrics: Metrics;
}

export interface Monitor {
  url: string;
  /** Until this is called, the worker counts as starting. */
  watch(worker: Monitored): void;
  close(): Promise<void>;
}

const shape = z.strictObject({
  port: z.int().min(0).max(65535),
  host: z.string().regex(/^\S+$/).default('127.0.0.1'),
  temporalPort: z.int().min(1).max(65535).optional(),
} satisfies OptionFields<MonitorOptions>);

export function parseMonitorOptions(given: MonitorOptions): MonitorOptions & { host: string } {
  return parseOrThrow(shape, given, 'monitor', 'invalid_definition');
}

export function authority(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

type HttpResponse = [status: number, body: string, contentType?: string];

export async function startMonitor({ host, port }: { host: string; port: number }): Promise<Monitor> {
  let worker: Monitored | undefined;
  let probe = readinessProbe({});
  const phase = () => worker?.phase() ?? 'starting';

  async function respond({ method, url = '' }: IncomingMessage): Promise<HttpResponse> {
    if (method !== 'GET' && method !== 'HEAD') return [405, 'Use GET.\n'];
    const [path] = url.split('?');
    if (path === '/healthz') return phase() === 'failed' ? [503, 'failed\n'] : [200, 'ok\n'];
    if (path === '/readyz') {
      const found = phase() === 'running' ? await probe() : [phase()];
      return found.length ? [503, `${found.join('\n')}\n`] : [200, 'ok\n'];
    }
    if (path !== '/metrics') return [404, 'The paths are /healthz, /readyz and /metrics.\n'];
    const registry = worker?.metrics.registry;
    return [200, (await registry?.metrics()) ?? '', registry?.contentType];
  }

  const server = createServer(async (request, response) => {
    const [status, body, type = 'text/plain; charset=utf-8'] = await respond(request).catch(
      (): HttpResponse => [500, 'The metrics cannot be collected.\n'],
    );
    response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store', allow: 'GET, HEAD' });
    response.end(body);
  });
  await once(server.listen(port, host), 'listening').catch((error) => {
    const message = `The monitor cannot listen on ${authority(host, port)}: ${messageOf(error)}`;
    throw new PerdureError('invalid_input', message, { cause: error });
  });
  return {
    url: `http://${authority(host, (server.address() as AddressInfo).port)}`,
    watch(given) {
      worker = given;
      probe = readinessProbe(given.checks);
    },
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
