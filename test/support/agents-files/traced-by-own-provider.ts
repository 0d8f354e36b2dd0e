import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { traceIdGenerator } from 'perdure/worker';

export { clerk } from './traced.js';

new NodeTracerProvider({
  ...(process.env.WITH_GENERATOR && { idGenerator: traceIdGenerator() }),
  spanProcessors: [new SimpleSpanProcessor(new OTLPTraceExporter({ url: process.env.COLLECTOR }))],
}).register();
