import { context, createContextKey, type Span, SpanKind, trace } from '@opentelemetry/api';
import type { CallReport } from '../agent/loop/protocol.js';
import { type Failure, messageOf, toFailure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import { resultText, type ToolCallPart, type ToolMessage } from '../agent/types/messages.js';
import type { Model, ModelReply, ModelRequest } from '../agent/types/model.js';
import type { UsageCounters } from '../agent/types/usage.js';
import type { CallerSpan } from '../store/records/attributes.js';
import type { RunWriter } from '../store/records/run-writer.js';
import type { RunRecord } from '../store/records/runs.js';
import { callAttributes, requestAttributes, usageAttributes } from './attributes.js';
import { asText, type Capture, textPart } from './capture.js';
import { spanOf } from './ids.js';
import { type Instruments, logAbout, markFailed, wasCancelled } from './instruments.js';
import type { Metrics } from './metrics.js';
import { reportMilestones } from './milestones.js';
import { Tracing } from './tracing.js';

const CALLER = createContextKey('perdure.caller');

/** A request to a model that is under way. End it with `answered` or `failed`. */
export interface WatchedRequest {
  /** Makes the request's span the active one for `send`. */
  during<T>(send: () => Promise<T>): Promise<T>;
  answered(reply: ModelReply, usage: UsageCounters): void;
  failed(error: unknown, usage: UsageCounters): void;
}

/** The parts of a tool call's attempt that telemetry reads. */
export interface WatchedCall {
  readonly job: {
    call: ToolCallPart;
    ref: { step: number };
    replacedArgs?: Json;
    initialEntry: { attempts: number; progress: { child?: object } };
  };
  readonly recorded?: ToolMessage;
}

/** One worker's spans, metrics and log lines. */
export class Telemetry implements Instruments {
  readonly tracing = new Tracing();
  readonly capture: Capture;
  /** The metrics are set only when a monitor serves them. */
  metrics: Metrics | undefined;

  constructor(capture: Capture) {
    this.capture = capture;
  }

  opened(run: RunRecord): void {
    logAbout(run, 'info', run.attributes.retriedAt ? 'Run retried' : 'Run started', {
      parent: run.attributes.ancestors?.at(-1),
    });
  }

  /**
   * Reports a transaction that has committed. It never throws, so a fault in an application's span processor
   * cannot fail the write.
   */
  committed(writer: RunWriter): void {
    try {
      reportMilestones(this, writer);
    } catch (error) {
      logAbout(writer.run, 'warn', 'Telemetry was lost', { reason: messageOf(error) });
    }
  }

  /** Makes the run's span the parent of the spans that `work` starts, including those of users' code. */
  within<T>(run: RunRecord, work: () => T): T {
    const active = this.tracing.contextOf(run);
    return active ? context.with(active, work) : work();
  }

  request(
    { run, ctx }: { run: RunRecord; ctx: { agent: string; step: number } },
    model: Model,
    { settings, instructions }: Partial<Pick<ModelRequest, 'settings' | 'instructions'>>,
    messages: () => ModelRequest['messages'],
  ): WatchedRequest {
    const { capture } = this;
    const startedAt = performance.now();
    const span = this.tracing.start(run, `chat ${model.name}`, {
      kind: SpanKind.CLIENT,
      attributes: {
        ...requestAttributes(model, settings),
        'gen_ai.agent.name': ctx.agent,
        'perdure.step': ctx.step,
      },
    });
    const captures = capture.content && span?.isRecording();
    if (captures) {
      span?.setAttributes({
        'gen_ai.system_instructions': instructions && JSON.stringify([textPart(instructions)]),
        'gen_ai.input.messages': capture.messages(messages()),
      });
    }
    let over = false;
    const end = (outcome: string, usage: UsageCounters) => {
      if (over) return;
      over = true;
      this.metrics?.requested(`${model.provider}:${model.name}`, outcome, secondsSince(startedAt), usage);
      this.#end(run, span?.setAttributes(usageAttributes(usage)));
    };
    return {
      during: (send) => (span ? context.with(trace.setSpan(context.active(), span), send) : send()),
      answered({ parts, finishReason, model, responseId }, usage) {
        span?.setAttributes({
          'gen_ai.response.model': model,
          'gen_ai.response.id': responseId,
          'gen_ai.response.finish_reasons': [finishReason],
          'gen_ai.output.messages': captures
            ? capture.messages([{ role: 'assistant', parts, finishReason }])
            : undefined,
        });
        end('success', usage);
      },
      failed(error, usage) {
        const failure = toFailure(error);
        markFailed(span, capture, failure);
        end(wasCancelled(failure) ? 'cancelled' : 'error', usage);
      },
    };
  }

  /** Watches one attempt at a call, its hooks included. */
  async call(run: RunRecord, log: WatchedCall, attempt: () => Promise<CallReport>): Promise<CallReport> {
    const { call, ref, initialEntry, replacedArgs = call.args } = log.job;
    // This attempt only collects a sub-agent's output.
    if (initialEntry.progress.child) return attempt();
    const startedAt = performance.now();
    const span = this.tracing.start(run, `execute_tool ${call.name}`, {
      attributes: {
        ...callAttributes(call.name, call.id, ref.step),
        'perdure.attempt': initialEntry.attempts + 1,
      },
    });
    if (!span) return attempt().finally(() => this.metrics?.attempted(call.name, secondsSince(startedAt)));

    const captures = span.isRecording() && this.capture.tool(call.name);
    if (captures) span.setAttribute('gen_ai.tool.call.arguments', asText(replacedArgs));
    const { traceId, spanId } = span.spanContext();
    // If the call starts a sub-agent, its span is left open here. The worker that ends the sub-agent's run
    // sends the span.
    const leftOpen = this.tracing.acceptsIds(run)
      ? { tool: call.name, id: call.id, step: ref.step, startedAt: Date.now(), parentId: spanOf(run).spanId }
      : undefined;
    const caller: CallerSpan = { traceId, spanId, call: leftOpen };
    const end = (outcome: string, failure?: Failure) => {
      if (failure) markFailed(span, this.capture, { tool: call.name, ...failure });
      this.#end(run, span.setAttribute('perdure.tool.outcome', outcome));
    };
    try {
      const report = await context.with(
        trace.setSpan(context.active(), span).setValue(CALLER, caller),
        attempt,
      );
      const { recorded } = log;
      if (captures && recorded)
        span.setAttribute(
          'gen_ai.tool.call.result',
          asText(this.capture.ofTool(call.name, recorded.content, recorded.failedSubAgent)),
        );
      if (report.outcome === 'failed')
        end('failed', {
          code: 'tool_failed',
          message: recorded ? resultText(recorded) : 'It failed.',
          failedSubAgent: recorded?.failedSubAgent,
        });
      else if (report.outcome !== 'pending') end(report.outcome);
      else if (!report.child) end('waiting');
      else if (!leftOpen) end('delegated');
      return report;
    } catch (error) {
      const failure = toFailure(error);
      end(wasCancelled(failure) ? 'cancelled' : 'error', failure);
      throw error;
    } finally {
      this.metrics?.attempted(call.name, secondsSince(startedAt));
    }
  }

  /** Returns the parent span for a sub-agent that `run` starts now. Call it outside a transaction. */
  caller(run: RunRecord): CallerSpan {
    return (context.active().getValue(CALLER) as CallerSpan | undefined) ?? spanOf(run);
  }

  /**
   * Ends a span and never throws, because a span processor's fault must not lose a paid reply or a tool's
   * result.
   */
  #end(run: RunRecord, span: Span | undefined): void {
    try {
      span?.end();
    } catch (error) {
      logAbout(run, 'warn', 'Telemetry was lost', { reason: messageOf(error) });
    }
  }
}

function secondsSince(startedAt: number): number {
  return (performance.now() - startedAt) / 1000;
}
