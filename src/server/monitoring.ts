/** The routes by which a load balancer and Prometheus watch the server. */
import { readinessProbe } from '../telemetry/readiness.js';
import { forbidden, notFound } from './http-error.js';
import { type ResponseSpec, route } from './route.js';
import type { HandlerOptions } from './types.js';

/** Anyone may probe, so a flood of probes must not become a flood of requests to the store and Temporal. */
const REUSE_CHECK_MS = 1000;

const text = (description: string): ResponseSpec => ({ description, type: 'text/plain' });

/** The routes that need no credentials, as the OpenAPI document describes them. */
export const PROBES = {
  '/healthz': {
    id: 'checkHealth',
    summary: 'Whether the process is alive',
    responses: { 200: text('`ok`.') },
  },
  '/readyz': {
    id: 'checkReadiness',
    summary: 'Whether the server can reach the store and Temporal, and is not shutting down',
    responses: { 200: text('`ok`.'), 503: text('A line for each problem.') },
  },
};

/** Returns the function that answers `/readyz`. */
export function readinessResponder({ client, shutdownSignal }: HandlerOptions): () => Promise<Response> {
  const probe = readinessProbe(
    { store: () => client.ping('store'), temporal: () => client.ping('temporal') },
    REUSE_CHECK_MS,
  );
  return async () => {
    const problems = shutdownSignal?.aborted ? ['draining'] : await probe();
    return new Response(`${problems.join('\n') || 'ok'}\n`, { status: problems.length ? 503 : 200 });
  };
}

export const METRICS_ROUTE = route({
  method: 'GET',
  path: '/metrics',
  id: 'showMetrics',
  summary: "Show this instance's metrics, to a caller who has no tenant",
  role: 'view',
  responses: { 200: text("The metrics, in Prometheus's text format.") },
  async handle({ access, metrics }) {
    if (!metrics) throw notFound('This server has no metrics. Give createHandler the option metrics: true.');
    if (access.caller.tenant !== undefined)
      throw forbidden('Only a caller who has no tenant may read the metrics.');
    const { registry } = metrics;
    return new Response(await registry.metrics(), { headers: { 'content-type': registry.contentType } });
  },
});
