/**
 * Writes the journal entry and the events of one step's model requests. A step may make several requests, because of
 * retries, fallbacks and hooks, and requests from different attempts may overlap. These rules hold:
 *
 * - Each request takes the next attempt number, and supersedes the request before it. Only the latest request is in
 *   flight: its deltas go into the event log, and readers follow them.
 * - Each request is charged to the run once. The entry has an estimate of the usage in flight. The real usage replaces
 *   that estimate when the request reports back. If a later request begins first, the estimate is charged.
 * - A request that fails or is superseded gets a `model-discarded` event, which tells readers to drop its deltas.
 * - The first reply to be committed is the step's reply, even if it comes from a superseded request. If readers have
 *   been following other text, that text is discarded, and the reply is logged under a new attempt number.
 * - A write that reported an error may still have been made, and is then repeated. The repeat logs no delta twice, and
 *   charges nothing twice.
 */

import { PerdureError } from '../../agent/types/errors.js';
import { type AssistantMessage, textOf } from '../../agent/types/messages.js';
import type { ModelDelta, ModelReply, ModelRequest } from '../../agent/types/model.js';
import { addUsage, toUsage, type UsageCounters } from '../../agent/types/usage.js';
import { recordModelRequest } from '../../store/content/model-requests.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { isFollowed } from '../../store/records/followers.js';
import type { ModelAttempt, ModelResponse, ReplyEntry, ReplyRecord } from '../../store/records/replies.js';
import { labelOf, replies } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId } from '../../store/records/runs.js';
import type { ReplyChange } from '../../store/store.js';
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { checkLimits } from '../run/limits.js';
import { hasHooks, SuspendAttempt } from '../user-code/hooks.js';
import { streamedOutputPath } from './output-form.js';

/** Thrown in place of sending a request, when another attempt has already recorded the step's reply. */
export class AlreadyAnswered extends SuspendAttempt {
  readonly record: ReplyRecord;

  constructor(record: ReplyRecord) {
    super('The step has its reply.');
    this.record = record;
  }
}

/** One attempt's access to the journal entry of a step's reply. */
export class ReplyLog {
  readonly #stepContext: StepContext;
  readonly #step: number;
  /** Whether the run or one of its ancestors had a reader when the latest request began. */
  hasReader = false;

  constructor(stepContext: StepContext) {
    this.#stepContext = stepContext;
    this.#step = stepContext.ctx.step;
  }

  /**
   * Records that a request is about to be sent. Throws if the step has its reply, the run has ended, or a limit fails
   * the run.
   */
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
      const attempt = await this.#startAttempt(
        writer,
        entry,
        { ...model, sent },
        'It was given up before the step had a reply.',
      );
      const previousRequest = entry.progress.attempt?.sent;
      if (previousRequest && previousRequest !== sent)
        entry.progress.earlierRequests = [...(entry.progress.earlierRequests ?? []), previousRequest];
      if (token.claim) token.claim.number = attempt.number;
      entry.progress.attempt = attempt;
      entry.progress.inFlight = estimate;
      entry.progress.logged = 0;
      this.hasReader = [writer, ...writer.ancestors].some(
        ({ run }) => isFollowed(run) || worker.hasEventHooks(run),
      );
      return attempt;
    });
  }

  /** Makes the change that logs a batch of deltas and updates the estimated usage, if the request is still in flight. */
  logBatch(attempt: ModelAttempt, batch: ModelDelta[], from: number, estimate: UsageCounters): ReplyChange {
    const step = this.#step;
    return {
      attempt: { ...this.#tokenFor(attempt), step },
      apply: async (writer) => {
        const entry = await replies.get(writer, step);
        if (!isInFlight(writer, entry)) return;
        await this.#emitDeltas(writer, attempt, takeUnlogged(entry, batch, from));
        entry.progress.inFlight = estimate;
        await replies.write(writer, step, entry);
      },
    };
  }

  /** Discards a failed request and charges the run `usage` for it, if the request is still in flight. */
  fail(attempt: ModelAttempt, reason: string, usage: UsageCounters): Promise<void> {
    return this.#write(async (writer, entry) => {
      if (!isInFlight(writer, entry)) return;
      entry.progress.inFlight = usage;
      await this.#discard(writer, entry, reason);
    }, attempt);
  }

  /** Reads the response that has been cached for the hooks under this ordinal, if there is one. */
  cachedResponse(ordinal: number): Promise<ModelResponse | undefined> {
    const { worker, run } = this.#stepContext;
    return worker.store.read(async (db) => {
      const blob = (await replies.read(db, run.id, this.#step)).progress.cachedResponses?.[ordinal];
      return blob ? worker.store.content.get<ModelResponse>(db, blob) : undefined;
    });
  }

  /** Charges the run for a response and stores it, without making it the step's reply. */
  cacheResponse(ordinal: number, response: ModelResponse): Promise<ModelResponse> {
    const cached = { ...response, usage: {}, unwritten: [] };
    return retryWrite(this.#stepContext, () =>
      this.#write(async (writer, entry) => {
        await this.#chargeResponse(writer, entry, response);
        entry.progress.cachedResponses ??= [];
        entry.progress.cachedResponses[ordinal] ??= await writer.content.put(writer.db, cached);
        return cached;
      }, response.attempt),
    );
  }

  /**
   * Makes `reply` the step's reply, unless the step has one already. Returns whichever record was written first.
   *
   * @param response The response that the reply came from, although hooks may have changed the reply since. It is
   *   undefined if a hook supplied the reply without any request.
   */
  commit(reply: ModelReply, response: ModelResponse | undefined): Promise<ReplyRecord> {
    const step = this.#step;
    const text = textOf(reply.parts);
    const source = response?.attempt ?? {
      provider: 'hook',
      name: this.#stepContext.agent.name,
      mode: this.#stepContext.agent.output.mode,
    };
    return retryWrite(this.#stepContext, () =>
      this.#write(async (writer, entry) => {
        if (entry.result) return entry.result;
        writer.checkAlive();
        if (response) await this.#chargeResponse(writer, entry, response);
        const streamedResponse =
          response && isInFlight(writer, entry) && text.startsWith(response.streamed) ? response : undefined;
        // If the streamed text is not the start of this reply, it is discarded and the reply is logged from its start.
        const attempt =
          streamedResponse?.attempt ??
          (await this.#startAttempt(writer, entry, source, 'Another reply stands.'));
        await this.#emitDeltas(writer, attempt, [
          { type: 'text', text: text.slice(streamedResponse?.streamed.length) },
        ]);

        const message = toMessage(
          reply,
          attempt,
          (index) => `call_${deriveId(writer.run, 20, 'call', step, index)}`,
        );
        const head = (await writer.content.append(writer.db, requireBase(entry), [message])) as string;
        writer.run.head = head;
        const lengthWarnings =
          reply.finishReason === 'length'
            ? [`The reply at step ${step} was cut off by its length limit.`]
            : [];
        await writer.warn(step, [...(reply.warnings ?? []), ...lengthWarnings]);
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

  /** Discards the request in flight, if any, giving `reason`. Then takes the next attempt number and logs its start. */
  async #startAttempt(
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

  /**
   * Logs a response's remaining deltas, and charges its real usage in place of the estimate. The request stays in
   * flight, so readers keep its deltas until it is committed or discarded.
   */
  async #chargeResponse(writer: RunWriter, entry: ReplyEntry, response: ModelResponse): Promise<void> {
    const { attempt, usage, unwritten, written = 0 } = response;
    // A request that has been discarded was charged at that time.
    if (!isInFlight(writer, entry)) return;
    // An empty estimate means that an earlier write has charged this response.
    if (!entry.progress.inFlight?.requests) return;
    await this.#emitDeltas(writer, attempt, takeUnlogged(entry, unwritten, written));
    charge(writer, entry, usage);
    entry.progress.inFlight = {};
  }

  /** Discards the request in flight, if any, and charges the run the usage that is still outstanding for it. */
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
      const fields = { step: this.#step, attempt: number, text: delta.text };
      const call = delta.type === 'tool-call' ? delta : undefined;
      const isJson = call || (delta.type === 'text' && mode !== 'tool');
      const path = isJson ? streamedOutputPath(this.#stepContext.agent.output, call?.name) : undefined;
      if (path) await writer.emit({ type: 'output-delta', ...fields, index: call?.index ?? 0, path });
      else if (delta.type !== 'tool-call') await writer.emit({ type: `${delta.type}-delta`, ...fields });
    }
  }

  /**
   * Runs `change` on the step's entry, and saves the entry. These writes do not wait for the disk, because the
   * step's result is written after them, and that write does.
   *
   * @param request The request that the write is for. `writer.isSuperseded` is then about that request.
   */
  #write<T>(
    change: (writer: RunWriter, entry: ReplyEntry) => Promise<T>,
    request?: ModelAttempt,
  ): Promise<T> {
    const withEntry = async (writer: RunWriter) => {
      const entry = await replies.get(writer, this.#step);
      const result = await change(writer, entry);
      await replies.write(writer, this.#step, entry);
      return result;
    };
    const { store } = this.#stepContext.worker;
    return store.writeAs(this.#tokenFor(request), withEntry, { durable: false, evenIfSuperseded: true });
  }

  #tokenFor(request: ModelAttempt | undefined): AttemptToken {
    const { token } = this.#stepContext;
    return request && token.claim ? { ...token, claim: { ...token.claim, number: request.number } } : token;
  }
}

function requireBase({ progress }: ReplyEntry): string | null {
  if (progress.base !== undefined) return progress.base;
  throw new PerdureError('internal', 'The store has lost the start of this step.', { retryable: true });
}

/** Whether the request that is writing is the one whose deltas readers are following. */
function isInFlight(writer: RunWriter, entry: ReplyEntry): boolean {
  return !writer.isSuperseded && entry.progress.inFlight !== undefined;
}

/**
 * Returns the part of `batch` that is not in the event log yet, and counts that part as logged. Deltas can come twice,
 * because a write that reported an error may still have been made.
 *
 * @param from How many characters of the request's deltas come before `batch`.
 */
function takeUnlogged({ progress }: ReplyEntry, batch: readonly ModelDelta[], from: number): ModelDelta[] {
  const { logged = 0 } = progress;
  let end = from;
  const unlogged = batch.map((delta) => {
    const text = delta.text.slice(Math.max(0, logged - end));
    end += delta.text.length;
    return { ...delta, text };
  });
  progress.logged = Math.max(logged, end);
  return unlogged;
}

function charge(writer: RunWriter, entry: ReplyEntry, usage: UsageCounters): void {
  writer.addUsage(usage, entry.progress.attempt && labelOf(entry.progress.attempt));
  entry.progress.spent = addUsage(entry.progress.spent ?? {}, usage);
}

/**
 * Turns a reply into a transcript message. Providers may omit or reuse call ids, so each call gets an id derived from
 * the run, and the provider's id is kept as `providerId`.
 */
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
