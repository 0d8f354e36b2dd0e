/** A run's ids are derived from its record, so every worker finds the same ones and history carries none. */
import { randomBytes } from 'node:crypto';
import { context, createContextKey } from '@opentelemetry/api';
import { deriveId, type RunRecord, type SpanRef } from '../store/records/runs.js';

const CHOSEN_IDS = createContextKey('perdure.chosenIds');

export function traceIdOf(run: RunRecord): string {
  return (run.attributes.above && run.attributes.caller?.traceId) || deriveId(run, 32, 'trace');
}

/** Each turn of a conversation has a span of its own, and so has each retry of a run that failed. */
export function spanOf(run: RunRecord, turn = run.attributes.turn): SpanRef {
  const spanId = deriveId(run, 16, 'span', run.attributes.retries ?? 0, turn?.number ?? 0);
  return { traceId: traceIdOf(run), spanId };
}

/** A span that `start` begins has these ids, if its provider has `traceIdGenerator`. */
export function withIds<T>(ids: SpanRef, start: () => T): T {
  return context.with(context.active().setValue(CHOSEN_IDS, ids), start);
}

/**
 * An id generator for your own OpenTelemetry provider. It lets the worker that ends a run give that run's span the
 * id by which other workers have named it as a parent. All other spans get random ids.
 *
 * @example
 * new NodeTracerProvider({ idGenerator: traceIdGenerator(), spanProcessors }).register();
 */
export function traceIdGenerator(): { generateTraceId(): string; generateSpanId(): string } {
  const chosen = () => context.active().getValue(CHOSEN_IDS) as SpanRef | undefined;
  return {
    generateTraceId: () => chosen()?.traceId ?? randomBytes(16).toString('hex'),
    generateSpanId: () => chosen()?.spanId ?? randomBytes(8).toString('hex'),
  };
}
