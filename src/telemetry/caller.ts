import { isSpanContextValid, trace } from '@opentelemetry/api';
import type { SpanRef } from '../store/records/attributes.js';

/** The span in which the application is starting a run, if it has one. */
export function activeSpan(): SpanRef | undefined {
  const active = trace.getActiveSpan()?.spanContext();
  return active && isSpanContextValid(active)
    ? { traceId: active.traceId, spanId: active.spanId }
    : undefined;
}
