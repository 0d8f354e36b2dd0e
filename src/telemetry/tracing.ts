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
import { ofAgent, ofRun } from './attributes.js';
import { spanOf, withIds } from './ids.js';

/** What the registered provider makes of one trace. */
interface Treatment {
  traceFlags: TraceFlags;
  /** Whether it gives a span the ids that were chosen for it. */
  takesIds: boolean;
}

/** Puts spans in their run's trace. Each method gives nothing while no provider is registered. */
export class Tracing {
  readonly #treatments = new LRUCache<string, Treatment>({ max: 10_000 });

  /** The context whose span is `parent`: by default the run's own, although that has yet to be sent. */
  contextOf(run: RunRecord, parent?: SpanRef): Context | undefined {
    const treatment = this.#treatmentOf(run);
    if (!treatment) return undefined;
    const { traceId, spanId } = parent ?? spanOf(run);
    return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags: treatment.traceFlags });
  }

  takesIds(run: RunRecord): boolean {
    return this.#treatmentOf(run)?.takesIds ?? false;
  }

  /** Starts a span under the active one, which `Telemetry.within` has made one of the run's. */
  start(run: RunRecord, name: string, options: SpanOptions): Span | undefined {
    if (!this.#treatmentOf(run)) return undefined;
    const inTrace = trace.getActiveSpan()?.spanContext().traceId === spanOf(run).traceId;
    return begin(run, name, options, inTrace ? context.active() : this.contextOf(run));
  }

  /** Starts a span after the fact. With `ids`, it is one that other spans have named as their parent. */
  recall(
    run: RunRecord,
    name: string,
    options: SpanOptions,
    { ids, parent }: { ids?: SpanRef; parent?: SpanRef },
  ): Span | undefined {
    const treatment = this.#treatmentOf(run);
    if (!treatment) return undefined;
    // A root that cannot be given its ids would begin another trace, so it goes beside its own children.
    const above = parent ?? (treatment.takesIds ? undefined : ids);
    const start = () => begin(run, name, options, above && this.contextOf(run, above));
    return ids ? withIds(ids, start) : start();
  }

  /**
   * Children are sent long before their root, and need the sampler's decision on it. The API has one way to ask,
   * which is to start that root. This copy is never ended, so it is never exported.
   */
  #treatmentOf(run: RunRecord): Treatment | undefined {
    const known = this.#treatments.get(run.uid);
    if (known || !isRegistered()) return known;
    const ids = spanOf(run);
    const [name, attributes] = ofAgent(run);
    const options = { attributes, startTime: new Date(run.startedAt) };
    const given = withIds(ids, () => begin(run, name, options)).spanContext();
    if (!isSpanContextValid(given)) return undefined;
    const takesIds = given.traceId === ids.traceId;
    // A decision on a random id would differ from one worker to the next.
    const treatment = { takesIds, traceFlags: takesIds ? given.traceFlags : TraceFlags.SAMPLED };
    this.#treatments.set(run.uid, treatment);
    return treatment;
  }
}

function begin(run: RunRecord, name: string, options: SpanOptions, parent = ROOT_CONTEXT): Span {
  const attributes = { ...ofRun(run), ...options.attributes };
  return trace.getTracer('perdure').startSpan(name, { ...options, attributes }, parent);
}

/** Until a provider is registered, the API's stand-in has no tracer to pass its work to. */
function isRegistered(): boolean {
  const provider = trace.getTracerProvider() as { getDelegateTracer?(name: string): unknown };
  return !provider.getDelegateTracer || provider.getDelegateTracer('perdure') !== undefined;
}
