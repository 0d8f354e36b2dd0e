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
 * Writes the record and the events of one step's model requests. Each request takes the next attempt number, and is
 * superseded by the one after it. A superseded request adds nothing to the event log, but its reply may still become
 * the step's, because the first reply to be committed wins.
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
    const { worker, agent, token, transcript } = this.#stepContext;
    return this.#write(async (writer, entry) => {
      if (entry.result) throw new AlreadyAnswered(entry.result);
      writer.checkAlive();
      await checkLimits(worker, writer, { at: 'request' });
      const sent = await recordModelRequest(
        writer.db,
        writer.content,
        request,
        hasHooks(agent, 'model') ? transcript : undefined,
      );
      const attempt = await this.#open(
        writer,
        entry,
        { ...model, sent },
        'It was given up before the step had a reply.',
      );
      const before = entry.progress.attempt?.sent;
      if (before && before !== sent)
        entry.progress.earlierRequests = [...(entry.progress.earlierRequests ?? []), before];
      if (token.claim) token.claim.number = attempt.number;
      entry.progress.attempt = attempt;
      entry.progress.inFlight = estimate;
      entry.progress.logged = 0;
      return attempt;
    });
  }

  stream(attempt: ModelAttempt, batch: ModelDelta[], from: number, estimate: UsageCounters): Promise<void> {
    return this.#write(async (writer, entry) => {
      if (!isInFlight(writer, entry)) return;
      await this.#emitDeltas(writer, attempt, takeUnlogged(entry, batch, from));
      entry.progress.inFlight = estimate;
    }, attempt);
  }

  fail(attempt: ModelAttempt, reason: string, usage: UsageCounters): Promise<void> {
    return this.#write(async (writer, entry) => {
      if (!isInFlight(writer, entry)) return;
      entry.progress.inFlight = usage;
      await this.#discard(writer, entry, reason);
    }, attempt);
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
  cacheResponse(ordinal: number, response: ModelResponse): Promise<ModelResponse> {
    const cached = { ...response, usage: {}, unwritten: [] };
    return retryWrite(() =>
      this.#write(async (writer, entry) => {
        await this.#chargeResponse(writer, entry, response);
        entry.progress.cachedResponses ??= [];
        entry.progress.cachedResponses[ordinal] ??= await writer.content.put(writer.db, cached);
        return cached;
      }, response.attempt),
    );
  }

  /** Makes `reply` the step's. Hooks may have changed it from what was bought, or made it up. */
  commit(reply: ModelReply, response: ModelResponse | undefined): Promise<ReplyRecord> {
    const step = this.#step;
    const text = textOf(reply.parts);
    const source = response?.attempt ?? {
      provider: 'hook',
      name: this.#stepContext.agent.name,
      mode: this.#stepContext.agent.output.mode,
    };
    return retryWrite(() =>
      this.#write(async (writer, entry) => {
        if (entry.result) return entry.result;
        writer.checkAlive();
        if (response) await this.#chargeResponse(writer, entry, response);
        const shown =
          response && isInFlight(writer, entry) && text.startsWith(response.streamed) ? response : undefined;
        // When readers hold text that is not this reply's, that is withdrawn and the reply is logged afresh.
        const attempt = shown?.attempt ?? (await this.#open(writer, entry, source, 'Another reply stands.'));
        await this.#emitDeltas(writer, attempt, [{ type: 'text', text: text.slice(shown?.streamed.length) }]);

        const message = toMessage(
          reply,
          attempt,
          (index) => `call_${deriveId(writer.run, 20, 'call', step, index)}`,
        );
        const head = (await writer.content.append(writer.db, baseIn(entry), [message])) as string;
        writer.run.head = head;
        const cutOff =
          reply.finishReason === 'length'
            ? [`The reply at step ${step} was cut off by its length limit.`]
            : [];
        await writer.warn(step, [...(reply.warnings ?? []), ...cutOff]);
        await writer.emit({
          type: 'model-finished',
          step,
          attempt: attempt.number,
          model: labelOf(attempt),
          answeredBy: reply.model,
          finishReason: reply.finishReason,
          usage: toUsage(entry.progress.spent ?? {}),
          latencyMs: response?.latencyMs ?? 0,
        });
        entry.progress = {};
        const { name: activeAgent } = this.#stepContext.agent;
        entry.result = {
          head,
          mode: attempt.mode === 'tool' ? undefined : attempt.mode,
          sent: attempt.sent,
          agent: activeAgent === writer.run.agent ? undefined : activeAgent,
        };
        return entry.result;
      }, response?.attempt),
    );
  }

  async #open(
    writer: RunWriter,
    entry: ReplyEntry,
    model: Omit<ModelAttempt, 'number'>,
    reason: string,
  ): Promise<ModelAttempt> {
    await this.#discard(writer, entry, reason);
    const attempt = { ...model, number: ++entry.attempts };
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
  async #chargeResponse(writer: RunWriter, entry: ReplyEntry, response: ModelResponse): Promise<void> {
    const { attempt, usage, unwritten, written = 0 } = response;
    // An attempt that was given up has been charged by estimate already.
    if (!isInFlight(writer, entry)) return;
    // With its estimate gone, it was settled by a write that is being repeated.
    if (!entry.progress.inFlight?.requests) return;
    await this.#emitDeltas(writer, attempt, takeUnlogged(entry, unwritten, written));
    charge(writer, entry, usage);
    entry.progress.inFlight = {};
  }

  /** Withdraws the attempt that is in flight, if any, and charges the run for it. */
  async #discard(writer: RunWriter, entry: ReplyEntry, reason: string): Promise<void> {
    if (!entry.progress.inFlight) return;
    charge(writer, entry, entry.progress.inFlight);
    entry.progress.inFlight = undefined;
    await writer.emit({ type: 'model-discarded', step: this.#step, attempt: entry.attempts, reason });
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

  /**
   * Runs `change` on the step's record, and saves the record. These writes do not wait for the disk, because the
   * step's result is written after them, and that write does.
   *
   * @param request The request that the write is for. `writer.isSuperseded` is then about that request.
   */
  #write<T>(
    change: (writer: RunWriter, entry: ReplyEntry) => Promise<T>,
    request?: ModelAttempt,
  ): Promise<T> {
    const { worker, token } = this.#stepContext;
    const claim = request && token.claim ? { ...token.claim, number: request.number } : token.claim;
    const withRecord = async (writer: RunWriter) => {
      const entry = await replies.get(writer, this.#step);
      const result = await change(writer, entry);
      await replies.write(writer, this.#step, entry);
      return result;
    };
    return worker.store.writeAs({ ...token, claim }, withRecord, { durable: false, evenIfSuperseded: true });
  }
}

function baseIn({ progress }: ReplyEntry): string | null {
  if (progress.base !== undefined) return progress.base;
  throw new PerdureError('internal', 'The store has lost the start of this step.', { retryable: true });
}

/** Whether the request that is writing is the one whose deltas readers are following. */
function isInFlight(writer: RunWriter, entry: ReplyEntry): boolean {
  return !writer.isSuperseded && entry.progress.inFlight !== undefined;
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

function charge(writer: RunWriter, entry: ReplyEntry, usage: UsageCounters): void {
  writer.addUsage(usage, entry.progress.attempt && labelOf(entry.progress.attempt));
  entry.progress.spent = addUsage(entry.progress.spent ?? {}, usage);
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
