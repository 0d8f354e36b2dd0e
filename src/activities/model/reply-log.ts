import { beforeRequest } from '../../agent/loop/limits.js';
import { PerdureError } from '../../agent/types/errors.js';
import { type AssistantMessage, textOf } from '../../agent/types/messages.js';
import type { ModelDelta, ModelReply, ModelRequest } from '../../agent/types/model.js';
import { addUsage, toUsage, type UsageCounters } from '../../agent/types/usage.js';
import { recordModelRequest } from '../../store/content/model-requests.js';
import type { ModelAttempt, ModelResponse, ReplyEntry, ReplyRecord } from '../../store/records/replies.js';
import { labelOf, replies } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId } from '../../store/records/runs.js';
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { checkLimits } from '../run/limits.js';
import { hasHooks, SuspendAttempt } from '../user-code/hooks.js';
import { streamedOutputPath } from './output-form.js';

/** Another attempt has recorded this step's reply meanwhile. */
export class AlreadyAnswered extends SuspendAttempt {
  readonly record: ReplyRecord;

  constructor(record: ReplyRecord) {
    super('The step has its reply.');
    this.record = record;
  }
}

/**
 * One step's requests, as the store knows them. Each takes the next attempt number, and an attempt that
 * finds a higher one has been given up for dead: it may no longer write to the run's log.
 */
export class ReplyLog {
  readonly #stepContext: StepContext;
  readonly #step: number;

  constructor(stepContext: StepContext) {
    this.#stepContext = stepContext;
    this.#step = stepContext.ctx.step;
  }

  begin(
    model: Omit<ModelAttempt, 'number'>,
    request: ModelRequest,
    estimate: UsageCounters,
  ): Promise<ModelAttempt> {
    const { agent, transcript } = this.#stepContext;
    return this.#write(async (writer, work) => {
      if (work.result) throw new AlreadyAnswered(work.result);
      writer.checkAlive();
      // A fallback list or a hook may make several requests within one step.
      checkLimits(writer, beforeRequest);
      const sent = await recordModelRequest(
        writer.db,
        writer.content,
        request,
        hasHooks(agent, 'model') ? transcript : undefined,
      );
      const attempt = await this.#open(
        writer,
        work,
        { ...model, sent },
        'It was given up before the step had a reply.',
      );
      const before = work.progress.attempt?.sent;
      if (before && before !== sent)
        work.progress.earlierRequests = [...(work.progress.earlierRequests ?? []), before];
      work.progress.attempt = attempt;
      work.progress.inFlight = estimate;
      work.progress.logged = 0;
      return attempt;
    });
  }

  stream(attempt: ModelAttempt, batch: ModelDelta[], from: number, estimate: UsageCounters): Promise<void> {
    return this.#write(async (writer, work) => {
      if (!isCurrent(work, attempt)) return;
      await this.#emitDeltas(writer, attempt, takeUnlogged(work, batch, from));
      work.progress.inFlight = estimate;
    });
  }

  fail(attempt: ModelAttempt, reason: string, usage: UsageCounters): Promise<void> {
    return this.#write(async (writer, work) => {
      if (!isCurrent(work, attempt)) return;
      work.progress.inFlight = usage;
      await this.#discard(writer, work, reason);
    });
  }

  /** The reply that an earlier try at this step got as its nth, if any. */
  cachedResponse(ordinal: number): Promise<ModelResponse | undefined> {
    const { worker, run } = this.#stepContext;
    return worker.store.read(async (db) => {
      const blob = (await replies.read(db, run.id, this.#step)).progress.cachedResponses?.[ordinal];
      return blob ? worker.store.content.get<ModelResponse>(db, blob) : undefined;
    });
  }

  /** Pays for a reply and stores it, without yet making it the step's. */
  cacheResponse(ordinal: number, purchase: ModelResponse): Promise<ModelResponse> {
    const settled = { ...purchase, usage: {}, unwritten: [] };
    return retryWrite(() =>
      this.#write(async (writer, work) => {
        await this.#settle(writer, work, purchase);
        work.progress.cachedResponses ??= [];
        work.progress.cachedResponses[ordinal] ??= await writer.content.put(writer.db, settled);
        return settled;
      }),
    );
  }

  /** Makes `reply` the step's. Hooks may have changed it from what was bought, or made it up. */
  commit(reply: ModelReply, purchase: ModelResponse | undefined): Promise<ReplyRecord> {
    const step = this.#step;
    const text = textOf(reply.parts);
    const source = purchase?.attempt ?? {
      provider: 'hook',
      name: this.#stepContext.agent.name,
      mode: this.#stepContext.agent.output.mode,
    };
    return retryWrite(() =>
      this.#write(async (writer, work) => {
        if (work.result) return work.result;
        writer.checkAlive();
        if (purchase) await this.#settle(writer, work, purchase);
        const shown =
          purchase && isCurrent(work, purchase.attempt) && text.startsWith(purchase.streamed)
            ? purchase
            : undefined;
        // When readers hold text that is not this reply's, that is withdrawn and the reply is logged afresh.
        const attempt = shown?.attempt ?? (await this.#open(writer, work, source, 'Another reply stands.'));
        await this.#emitDeltas(writer, attempt, [{ type: 'text', text: text.slice(shown?.streamed.length) }]);

        const message = toMessage(
          reply,
          attempt,
          (index) => `call_${deriveId(writer.run, 20, 'call', step, index)}`,
        );
        const head = (await writer.content.append(writer.db, baseIn(work), [message])) as string;
        writer.run.head = head;
        const cutOff =
          reply.finishReason === 'length'
            ? [`The reply at step ${step} was cut off by its length limit.`]
            : [];
        await writer.warn(step, [...(reply.warnings ?? []), ...cutOff]);
        await writer.emit({
          type: 'model-finished',
          ...{
            step,
            attempt: attempt.number,
            model: labelOf(attempt),
            answeredBy: reply.model,
            finishReason: reply.finishReason,
          },
          ...{ usage: toUsage(work.progress.spent ?? {}), latencyMs: purchase?.latencyMs ?? 0 },
        });
        work.progress = {};
        const { name: speaker } = this.#stepContext.agent;
        work.result = {
          head,
          mode: attempt.mode === 'tool' ? undefined : attempt.mode,
          sent: attempt.sent,
          agent: speaker === writer.run.agent ? undefined : speaker,
        };
        return work.result;
      }),
    );
  }

  async #open(
    writer: RunWriter,
    work: ReplyEntry,
    model: Omit<ModelAttempt, 'number'>,
    reason: string,
  ): Promise<ModelAttempt> {
    await this.#discard(writer, work, reason);
    const attempt = { ...model, number: ++work.attempts };
    const { text } = this.#stepContext.agent.output;
    const textIsOutput = (attempt.mode === 'tool' && text && !text.execute) || undefined;
    await writer.warn(this.#step, this.#stepContext.warnings);
    await writer.emit({
      type: 'model-started',
      step: this.#step,
      attempt: attempt.number,
      model: labelOf(attempt),
      textIsOutput,
    });
    return attempt;
  }

  /** Charges what a request really used, in place of its estimate. Its deltas stand until they are discarded. */
  async #settle(writer: RunWriter, work: ReplyEntry, purchase: ModelResponse): Promise<void> {
    const { attempt, usage, unwritten, written = 0 } = purchase;
    // An attempt that was given up has been charged by estimate already.
    if (!isCurrent(work, attempt)) return;
    // With its estimate gone, it was settled by a write that is being repeated.
    if (!work.progress.inFlight?.requests) return;
    await this.#emitDeltas(writer, attempt, takeUnlogged(work, unwritten, written));
    charge(writer, work, usage);
    work.progress.inFlight = {};
  }

  /** Withdraws the attempt that is in flight, if any, and charges the run for it. */
  async #discard(writer: RunWriter, work: ReplyEntry, reason: string): Promise<void> {
    if (!work.progress.inFlight) return;
    charge(writer, work, work.progress.inFlight);
    work.progress.inFlight = undefined;
    await writer.emit({ type: 'model-discarded', step: this.#step, attempt: work.attempts, reason });
  }

  async #emitDeltas(
    writer: RunWriter,
    { number, mode }: ModelAttempt,
    batch: readonly ModelDelta[],
  ): Promise<void> {
    for (const delta of batch.filter(({ text }) => text)) {
      const piece = { step: this.#step, attempt: number, text: delta.text };
      const call = delta.type === 'tool-call' ? delta : undefined;
      const isJson = call || (delta.type === 'text' && mode !== 'tool');
      const path = isJson ? streamedOutputPath(this.#stepContext.agent.output, call?.name) : undefined;
      if (path) await writer.emit({ type: 'output-delta', ...piece, index: call?.index ?? 0, path });
      else if (delta.type !== 'tool-call') await writer.emit({ type: `${delta.type}-delta`, ...piece });
    }
  }

  /** Saves what `change` does to `work`. These writes need not wait for the disk, as the step's verdict does. */
  #write<T>(change: (writer: RunWriter, work: ReplyEntry) => Promise<T>): Promise<T> {
    const { worker, run } = this.#stepContext;
    const withWork = async (writer: RunWriter) => {
      const work = await replies.get(writer, this.#step);
      const result = await change(writer, work);
      await replies.write(writer, this.#step, work);
      return result;
    };
    return worker.store.writeRun(run.id, withWork, { durable: false, step: this.#step });
  }
}

function baseIn({ progress }: ReplyEntry): string | null {
  if (progress.base !== undefined) return progress.base;
  throw new PerdureError('internal', 'The store has lost the start of this step.', { retryable: true });
}

function isCurrent(work: ReplyEntry, attempt: ModelAttempt): boolean {
  return work.attempts === attempt.number && work.progress.inFlight !== undefined && !work.result;
}

/**
 * A write that failed may yet have been made, and its deltas then come again. This leaves those out.
 *
 * @param from How many characters of the attempt's deltas come before `batch`.
 */
function takeUnlogged({ progress }: ReplyEntry, batch: readonly ModelDelta[], from: number): ModelDelta[] {
  const { logged = 0 } = progress;
  let end = from;
  const fresh = batch.map((delta) => {
    const text = delta.text.slice(Math.max(0, logged - end));
    end += delta.text.length;
    return { ...delta, text };
  });
  progress.logged = Math.max(logged, end);
  return fresh;
}

function charge(writer: RunWriter, work: ReplyEntry, usage: UsageCounters): void {
  writer.addUsage(usage, work.progress.attempt && labelOf(work.progress.attempt));
  work.progress.spent = addUsage(work.progress.spent ?? {}, usage);
}

/** Providers' call ids may be missing or reused, so each call gets one of the run's own. */
function toMessage(
  reply: ModelReply,
  { provider, name }: ModelAttempt,
  callId: (index: number) => string,
): AssistantMessage {
  const { finishReason, usage, responseId, model = name } = reply;
  let calls = 0;
  const parts = reply.parts.map((part) =>
    part.type === 'tool-call'
      ? { ...part, id: callId(calls++), providerId: part.providerId ?? (part.id || undefined) }
      : part,
  );
  return { role: 'assistant', parts, provider, model, responseId, finishReason, usage };
}
