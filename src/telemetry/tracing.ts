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
import type { RunRecord, SpanRef } from '../store/records/runs.js';
import { agentSpanOf, runAttributes } from './attributes.js';
import { spanOf, withIds } from './ids.js';

/** What the registered provider makes of one trace. */
interface TraceSettings {
  traceFlags: TraceFlags;
  /** Whether it gives a span the ids that were chosen for it. */
  acceptsIds: boolean;
}

/** Puts spans in their run's trace. Each method gives nothing while no provider is registered. */
export class Tracing {
  readonly #settingsByRun = new LRUCache<string, TraceSettings>({ max: 10_000 });

  /** The context whose span is `parent`: by default the run's own, although that has yet to be sent. */
  contextOf(run: RunRecord, parent?: SpanRef): Context | undefined {
    const settings = this.#settingsOf(run);
    if (!settings) return undefined;
    const { traceId, spanId } = parent ?? spanOf(run);
    return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags: settings.traceFlags });
  }

  acceptsIds(run: RunRecord): boolean {
    return this.#settingsOf(run)?.acceptsIds ?? false;
  }

  /** Starts a span under the active one, which `Telemetry.within` has made one of the run's. */
  start(run: RunRecord, name: string, options: SpanOptions): Span | undefined {
    if (!this.#settingsOf(run)) return undefined;
    const inTrace = trace.getActiveSpan()?.spanContext().traceId === spanOf(run).traceId;
    return startSpan(run, name, options, inTrace ? context.active() : this.contextOf(run));
  }

  /** Starts a span after the fact. With `ids`, it is one that other spans have named as their parent. */
  startAfterTheFact(
    run: RunRecord,
    name: string,
    options: SpanOptions,
    { ids, parent }: { ids?: SpanRef; parent?: SpanRef },
  ): Span | undefined {
    const settings = this.#settingsOf(run);
    if (!settings) return undefined;
    // A root that cannot be given its ids would begin another trace, so it goes beside its own children.
    const above = parent ?? (settings.acceptsIds ? undefined : ids);
    const start = () => startSpan(run, name, options, above && this.contextOf(run, above));
    return ids ? withIds(ids, start) : start();
  }

  /**
   * Children are sent long before their root, and need the sampler's decision on it. The API has one way to ask,
   * which is to start that root. This copy is never ended, so it is never exported.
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

/** Until a provider is registered, the API's stand-in has no tracer to pass its work to. */
function isRegistered(): boolean {
  const provider = trace.getTracerProvider() as { getDelegateTracer?(name: string): unknown };
  return !provider.getDelegateTracer || provider.getDelegateTracer('perdure') !== undefined;
}
