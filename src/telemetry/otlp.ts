/** The CLI's tracer provider, set up by the standard `OTEL_*` variables. */
import type { SpanExporter } from '@opentelemetry/sdk-trace-node';
import { PerdureError } from '../agent/types/errors.js';
import { traceIdGenerator } from './ids.js';

type Protocol = 'http/protobuf' | 'http/json';

/**
 * Returns the protocol in which the environment asks for traces, or undefined if it asks for none. Throws if
 * a setting is not supported.
 */
export function otlpProtocol(): Protocol | undefined {
  const value = (name: string) => process.env[name]?.trim().toLowerCase() || undefined;
  const specific = (suffix: string) =>
    [`OTEL_EXPORTER_OTLP_TRACES_${suffix}`, `OTEL_EXPORTER_OTLP_${suffix}`].find(value);
  const endpoint = specific('ENDPOINT');
  const exporter = value('OTEL_TRACES_EXPORTER') ?? (endpoint ? 'otlp' : 'none');
  if (value('OTEL_SDK_DISABLED') === 'true' || exporter === 'none') return undefined;
  if (exporter !== 'otlp')
    throw configError(`OTEL_TRACES_EXPORTER is "${exporter}", and must be otlp or none.`);

  // The exporter would silently fall back to localhost. The value is not quoted, since it may contain a
  // password.
  const url = endpoint && value(endpoint);
  if (url && !(/^https?:\/\//.test(url) && URL.canParse(url)))
    throw configError(`${endpoint} must be an http:// or https:// URL, such as http://localhost:4318.`);
  const named = specific('PROTOCOL');
  const protocol = (named && value(named)) ?? 'http/protobuf';
  if (protocol === 'http/protobuf' || protocol === 'http/json') return protocol;
  throw configError(
    `${named} is "${protocol}", but Perdure sends traces over HTTP only. Set it to http/protobuf or http/json, ` +
      "and use the collector's HTTP port, usually 4318.",
  );
}

function configError(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

/**
 * Exports traces while `use` runs, and then flushes the rest. If the agents' file has registered a tracer
 * provider, that provider stays in place.
 */
export async function withOtlp<T>(warn: (message: string) => void, use: () => Promise<T>): Promise<T> {
  const protocol = otlpProtocol();
  if (!protocol) return use();
  const [{ BatchSpanProcessor, NodeTracerProvider }, resources, { OTLPTraceExporter }] = await Promise.all([
    import('@opentelemetry/sdk-trace-node'),
    import('@opentelemetry/resources'),
    protocol === 'http/json'
      ? import('@opentelemetry/exporter-trace-otlp-http')
      : import('@opentelemetry/exporter-trace-otlp-proto'),
  ]);
  const provider = new NodeTracerProvider({
    idGenerator: traceIdGenerator(),
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ 'service.name': 'perdure', 'process.pid': process.pid }))
      .merge(resources.detectResources({ detectors: [resources.envDetector] })),
    spanProcessors: [new BatchSpanProcessor(withFailureWarning(new OTLPTraceExporter(), warn))],
  });
  provider.register();
  try {
    return await use();
  } finally {
    // The exporter has already warned, and a collector that is down must not fail the command.
    await provider.shutdown().catch(() => undefined);
  }
}

/** The SDK drops spans silently when an export fails. This wrapper warns once for each outage. */
function withFailureWarning(exporter: SpanExporter, warn: (message: string) => void): SpanExporter {
  let failing = false;
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        const { error } = result;
        if (error && !failing)
          warn(`Traces cannot be exported: ${error.message || Reflect.get(error, 'code')}`);
        failing = error !== undefined;
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
