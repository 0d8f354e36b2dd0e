/**
 * A run's trace and span ids are derived from its record. So every worker computes the same ids, and
 * Temporal's history carries none.
 */

import { randomBytes } from 'node:crypto';
import { context, createContextKey } from '@opentelemetry/api';
import type { SpanRef } from '../store/records/attributes.js';
import { deriveId, type RunRecord } from '../store/records/runs.js';

const CHOSEN_IDS = createContextKey('perdure.chosenIds');

/** @internal */
export function traceIdOf(run: RunRecord): string {
  return (run.attributes.ancestors && run.attributes.caller?.traceId) || deriveId(run, 32, 'trace');
}

/**
 * Each turn of a conversation has a span of its own, and so has each retry of a run that failed.
 *
 * @internal
 */
export function spanOf(run: RunRecord, turn = run.attributes.turn): SpanRef {
  const spanId = deriveId(run, 16, 'span', run.attributes.epoch ?? 0, turn?.number ?? 0);
  return { traceId: traceIdOf(run), spanId };
}

/**
 * Gives these ids to the span that `start` begins, if the tracer provider uses `traceIdGenerator`.
 *
 * @internal
 */
export function withIds<T>(ids: SpanRef, start: () => T): T {
  return context.with(context.active().setValue(CHOSEN_IDS, ids), start);
}

/**
 * An id generator for your own OpenTelemetry provider. Workers name a run's span as a parent before that span
 * exists. This generator lets the worker that ends the run create the span with that id. All other spans get
 * random ids.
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
