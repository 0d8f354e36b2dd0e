import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

/** A caller can send any method, and each new value of a label makes a series that is never removed. */
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS'];
const OTHER = '(other)';
/** The last buckets are for responses that `?wait` delays. */
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300];

/** The Prometheus metrics of one HTTP handler. */
export class ServerMetrics {
  readonly registry = new Registry();
  readonly #requests = new Counter({
    name: 'perdure_http_requests_total',
    help: 'Requests that have been answered.',
    labelNames: ['route', 'method', 'status'],
    registers: [this.registry],
  });
  readonly #durations = new Histogram({
    name: 'perdure_http_request_duration_seconds',
    help: "Time until a response's headers are ready.",
    labelNames: ['route', 'method'],
    buckets: SECONDS,
    registers: [this.registry],
  });

  constructor(streams: { readonly open: number }) {
    new Gauge({
      name: 'perdure_http_open_streams',
      help: 'Streams and long polls that are open.',
      registers: [this.registry],
      collect() {
        this.set(streams.open);
      },
    });
    collectDefaultMetrics({ register: this.registry });
  }

  /** @param template The path of the route that matched, as it was declared, and never the request's own path. */
  answered(template: string | undefined, method: string, status: number, seconds: number): void {
    const labels = { route: template ?? OTHER, method: METHODS.includes(method) ? method : OTHER };
    this.#requests.inc({ ...labels, status });
    this.#durations.observe(labels, seconds);
  }
}
