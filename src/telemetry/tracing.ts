import {
  type Context,
  context,
  isSpanContextValid,
  ROOT_CONTEXT,
  type Span,
  type SpanOptions,
  TraceFlags,
  trace,
} from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';
import type { SpanRef } from '../store/records/attributes.js';
import type { RunRecord } from '../store/records/runs.js';
import { agentSpanOf, runAttributes } from './attributes.js';
import { spanOf, withIds } from './ids.js';

/** How the registered tracer provider treats one run's trace. */
interface TraceSettings {
  traceFlags: TraceFlags;
  /** Whether the provider gives a span the ids that `withIds` chose. */
  acceptsIds: boolean;
}

/**
 * Puts spans in their run's trace. While no tracer provider is registered, no method makes a span or a
 * context.
 */
export class Tracing {
  readonly #settingsByRun = new LRUCache<string, TraceSettings>({ max: 10_000 });

  /**
   * Returns a context whose active span is `parent`. The default is the run's own span, which is sent only
   * when the run ends.
   */
  contextOf(run: RunRecord, parent?: SpanRef): Context | undefined {
    const settings = this.#settingsOf(run);
    if (!settings) return undefined;
    const { traceId, spanId } = parent ?? spanOf(run);
    return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags: settings.traceFlags });
  }

  acceptsIds(run: RunRecord): boolean {
    return this.#settingsOf(run)?.acceptsIds ?? false;
  }

  /**
   * Starts a span under the active span, if that is in the run's trace, and otherwise under the run's own
   * span.
   */
  start(run: RunRecord, name: string, options: SpanOptions): Span | undefined {
    if (!this.#settingsOf(run)) return undefined;
    const inTrace = trace.getActiveSpan()?.spanContext().traceId === spanOf(run).traceId;
    return startSpan(run, name, options, inTrace ? context.active() : this.contextOf(run));
  }

  /**
   * Starts a span for work that is already over. Give `ids` if other spans have already named this span as
   * their parent.
   */
  startAfterTheFact(
    run: RunRecord,
    name: string,
    options: SpanOptions,
    { ids, parent }: { ids?: SpanRef; parent?: SpanRef },
  ): Span | undefined {
    const settings = this.#settingsOf(run);
    if (!settings) return undefined;
    // A root span that cannot get its ids would begin another trace, so it becomes a sibling of its own
    // children.
    const above = parent ?? (settings.acceptsIds ? undefined : ids);
    const start = () => startSpan(run, name, options, above && this.contextOf(run, above));
    return ids ? withIds(ids, start) : start();
  }

  /**
   * Child spans are sent long before their root, and need the sampler's decision on that root. The only way
   * to get the decision is to start the root span. This copy of the root is never ended, so it is never
   * exported.
   */
  #settingsOf(run: RunRecord): TraceSettings | undefined {
    const known = this.#settingsByRun.get(run.uid);
    if (known || !isRegistered()) return known;
    const ids = spanOf(run);
    const [name, attributes] = agentSpanOf(run);
    const options = { attributes, startTime: new Date(run.startedAt) };
    const given = withIds(ids, () => startSpan(run, name, options)).spanContext();
    if (!isSpanContextValid(given)) return undefined;
    const acceptsIds = given.traceId === ids.traceId;
    // A decision on a random id would differ from one worker to the next.
    const settings = { acceptsIds, traceFlags: acceptsIds ? given.traceFlags : TraceFlags.SAMPLED };
    this.#settingsByRun.set(run.uid, settings);
    return settings;
  }
}

function startSpan(run: RunRecord, name: string, options: SpanOptions, parent = ROOT_CONTEXT): Span {
  const attributes = { ...runAttributes(run), ...options.attributes };
  return trace.getTracer('perdure').startSpan(name, { ...options, attributes }, parent);
}

/** Until a provider is registered, the API's proxy provider has no delegate. */
function isRegistered(): boolean {
  const provider = trace.getTracerProvider() as { getDelegateTracer?(name: string): unknown };
  return !provider.getDelegateTracer || provider.getDelegateTracer('perdure') !== undefined;
}
