import { type Span, SpanStatusCode } from '@opentelemetry/api';
import { asyncLocalStorage } from '@temporalio/activity';
import { type Failure, stateAfter } from '../agent/types/errors.js';
import type { RunRecord } from '../store/records/runs.js';
import type { Capture } from './capture.js';
import { traceIdOf } from './ids.js';
import type { Metrics } from './metrics.js';
import type { Tracing } from './tracing.js';

export interface Instruments {
  readonly tracing: Tracing;
  readonly capture: Capture;
  readonly metrics?: Metrics | undefined;
}

/** Whether the work was stopped on purpose, in which case it is not reported as an error. */
export function wasCancelled(failure: Failure): boolean {
  return (
    stateAfter(failure) === 'cancelled' || (failure.code === 'interrupted' && failure.turn !== undefined)
  );
}

export function markFailed(span: Span | undefined, capture: Capture, failure: Failure): void {
  if (!span || wasCancelled(failure)) return;
  span.setAttributes({ 'error.type': failure.code, 'http.response.status_code': failure.status });
  span.setStatus({ code: SpanStatusCode.ERROR, message: capture.messageOf(failure) ?? failure.code });
}

/** Logs through Temporal's logger, which may be the application's own. Outside a worker, nothing is logged. */
export function logAbout(run: RunRecord, level: 'info' | 'warn', message: string, fields: object = {}): void {
  asyncLocalStorage
    .getStore()
    ?.log[level](message, { runId: run.id, traceId: traceIdOf(run), agent: run.agent, ...fields });
}
