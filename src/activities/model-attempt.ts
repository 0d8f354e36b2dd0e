import { ModelError, messageOf, PerdureError, toFailure } from '../agent/errors.js';
import { type AssistantMessage, textOf } from '../agent/messages.js';
import type { Model, ModelDelta, ModelReply, ModelRequest } from '../agent/model.js';
import type { OutputMode } from '../agent/output.js';
import { parseShape, replyShape } from '../agent/shapes.js';
import { addTallies, type Tally, toUsage } from '../agent/usage.js';
import { encodeValue, REQUEST_DEPTH } from '../agent/values.js';
import type { RunWriter } from '../store/run-writer.js';
import { mintId } from '../store/runs.js';
import { keys, type ReplyProgress, type ReplyRecord, readWork, type Work, writeWork } from '../store/work.js';
import { describeMillis, unlessAborted, withDeadline } from './deadline.js';
import { DeltaBatcher } from './delta-batcher.js';
import { Meter } from './metering.js';
import { streamedOutputPath } from './output-form.js';
import { persist } from './persist.js';
import type { Candidate } from './policies.js';
import { blame, type Scope } from './scope.js';

type ReplyWork = Work<ReplyRecord, ReplyProgress>;

/**
 * One request to one model, with its trail in the store. Each start takes the next attempt number, and an
 * attempt that finds a higher one has been given up for dead: it may no longer write to the log.
 */
export class ModelAttempt {
  readonly #scope: Scope;
  readonly #candidate: Candidate;
  readonly #label: string;
  readonly #step: number;
  readonly #mode: OutputMode;
  #number = 0;

  constructor(scope: Scope, candidate: Candidate, mode: OutputMode) {
    this.#mode = mode;
    this.#scope = scope;
    this.#candidate = candidate;
    this.#label = `${candidate.model.provider}:${candidate.model.name}`;
    this.#step = scope.ctx.step;
  }

  /** Asks the model about the transcript that ends at `base`, and records its reply. */
  async run(request: ModelRequest, base: string | null): Promise<ReplyRecord> {
    const meter = await Meter.for(this.#candidate.model, request);
    const recorded = await this.#write((writer, work) => this.#begin(writer, work, meter));
    if (recorded) return recorded;

    const deltas = new DeltaBatcher((batch) =>
      this.#write(async (writer, work) => {
        if (!this.#isCurrent(work)) return;
        await this.#emitDeltas(writer, batch);
        await this.#save(writer, { ...work, progress: { ...work.progress, inFlight: meter.estimate() } });
      }),
    );
    const startedAt = performance.now();
    let reply: ModelReply;
    try {
      reply = await this.#request(request, (delta) => {
        meter.characters += delta.text.length;
        // The arguments of ordinary calls are logged whole, when they run.
        if (delta.type !== 'tool-call' || streamedOutputPath(this.#scope.agent.output, delta.name))
          deltas.add(delta);
      });
    } catch (error) {
      await deltas.stop();
      const usage = await meter.failed(error, this.#scope.ctx.signal.aborted);
      await this.#write(async (writer, work) => {
        if (this.#isCurrent(work))
          await this.#save(writer, await this.#discard(writer, work, toFailure(error).message, usage));
      });
      throw error;
    }

    const latencyMs = Math.round(performance.now() - startedAt);
    const finished = {
      reply,
      base,
      latencyMs,
      usage: await meter.final(reply),
      unwritten: await deltas.stop(),
      streamed: deltas.text,
    };
    return persist(() => this.#write((writer, work) => this.#finish(writer, work, finished)));
  }

  async #request(request: ModelRequest, onDelta: (delta: ModelDelta) => void): Promise<ModelReply> {
    const { model, policy } = this.#candidate;
    const parent = this.#scope.ctx.signal;
    const timedOut = () =>
      new ModelError(`${this.#label} did not finish its reply within ${describeMillis(policy.timeout)}.`, {
        retryable: true,
      });
    try {
      const reply = await withDeadline(parent, policy.timeout, timedOut, (signal) =>
        unlessAborted(
          signal,
          model.request(request, { signal, step: this.#step, idleTimeoutMs: policy.idleTimeout, onDelta }),
        ),
      );
      const what = `The reply of ${this.#label}`;
      return parseShape(
        replyShape,
        encodeValue(reply, what, { maxDepth: REQUEST_DEPTH }),
        what,
        'model_failed',
      );
    } catch (error) {
      if (error instanceof PerdureError) throw error;
      throw blame(error, { code: 'model_failed', message: `${this.#label} failed: ${messageOf(error)}` });
    }
  }

  async #begin(writer: RunWriter, found: ReplyWork, meter: Meter): Promise<ReplyRecord | undefined> {
    if (found.result) return found.result;
    writer.checkAlive();
    const work = await this.#discard(writer, found, 'Its worker stopped answering.');
    this.#number = work.attempts + 1;
    await this.#save(writer, {
      attempts: this.#number,
      progress: { ...work.progress, inFlight: meter.estimate() },
    });
    await this.#warn(writer, this.#scope.warnings);
    await this.#announce(writer);
    return undefined;
  }

  async #finish(writer: RunWriter, found: ReplyWork, finished: Finished): Promise<ReplyRecord> {
    if (found.result) return found.result;
    writer.checkAlive();
    const { reply, usage, streamed, unwritten } = finished;
    const step = this.#step;
    const text = textOf(reply.parts);
    let work = found;
    if (this.#isCurrent(work) && text.startsWith(streamed)) {
      await this.#emitDeltas(writer, [...unwritten, { type: 'text', text: text.slice(streamed.length) }]);
    } else {
      // Readers hold text that is not this reply's, so it is withdrawn and the reply is logged afresh.
      work = await this.#discard(
        writer,
        work,
        'Another reply stands.',
        this.#isCurrent(work) ? {} : undefined,
      );
      this.#number = work.attempts + 1;
      await this.#announce(writer);
      await this.#emitDeltas(writer, [{ type: 'text', text }]);
    }

    const message = toMessage(
      reply,
      this.#candidate.model,
      (index) => `call_${mintId(writer.run, 20, 'call', step, index)}`,
    );
    const head = (await writer.content.append(writer.db, finished.base, [message])) as string;
    const mode = this.#mode === 'tool' ? undefined : this.#mode;
    const result = { head, usage: addTallies(work.progress.spent ?? {}, usage), mode };
    await this.#save(writer, { attempts: this.#number, progress: {}, result });
    writer.run.head = head;
    writer.spend(usage);
    await this.#warn(writer, reply.warnings ?? []);
    await writer.emit({
      type: 'model-finished',
      step,
      attempt: this.#number,
      model: this.#label,
      answeredBy: reply.model,
      finishReason: reply.finishReason,
      usage: toUsage(result.usage),
      latencyMs: finished.latencyMs,
    });
    return result;
  }

  /** Withdraws the attempt that is in flight, if any, and charges the run for it. */
  async #discard(writer: RunWriter, work: ReplyWork, reason: string, usage?: Tally): Promise<ReplyWork> {
    const { inFlight, spent = {}, base } = work.progress;
    if (!inFlight) return work;
    writer.spend(usage ?? inFlight);
    await writer.emit({ type: 'model-discarded', step: this.#step, attempt: work.attempts, reason });
    return { attempts: work.attempts, progress: { base, spent: addTallies(spent, usage ?? inFlight) } };
  }

  #isCurrent(work: ReplyWork): boolean {
    return work.attempts === this.#number && !work.result;
  }

  #announce(writer: RunWriter): Promise<void> {
    const { text } = this.#scope.agent.output;
    const textIsOutput = (this.#mode === 'tool' && text && !text.execute) || undefined;
    return writer.emit({
      type: 'model-started',
      step: this.#step,
      attempt: this.#number,
      model: this.#label,
      textIsOutput,
    });
  }

  async #emitDeltas(writer: RunWriter, batch: ModelDelta[]): Promise<void> {
    const plan = this.#scope.agent.output;
    for (const delta of batch.filter(({ text }) => text)) {
      const piece = { step: this.#step, attempt: this.#number, text: delta.text };
      const call = delta.type === 'tool-call' ? delta : undefined;
      const isJson = call || (delta.type === 'text' && this.#mode !== 'tool');
      const path = isJson ? streamedOutputPath(plan, call?.name) : undefined;
      if (path) await writer.emit({ type: 'output-delta', ...piece, index: call?.index ?? 0, path });
      else if (delta.type !== 'tool-call') await writer.emit({ type: `${delta.type}-delta`, ...piece });
    }
  }

  /** A warning is logged once in a run, and not again at each step. */
  async #warn(writer: RunWriter, warnings: readonly string[]): Promise<void> {
    for (const message of warnings) {
      await writer.emitOnce(message, { type: 'warning', step: this.#step, message });
    }
  }

  #save({ db, run }: RunWriter, work: ReplyWork): Promise<void> {
    return writeWork(db, run.id, keys.reply(this.#step), work);
  }

  /** These writes need not wait for the disk: the step's verdict does, before Temporal hears of any. */
  #write<T>(change: (writer: RunWriter, work: ReplyWork) => Promise<T>): Promise<T> {
    const { host, run } = this.#scope;
    const withWork = async (writer: RunWriter) =>
      change(writer, await readWork(writer.db, run.id, keys.reply(this.#step)));
    return host.store.writeRun(run.id, withWork, { durable: false });
  }
}

interface Finished {
  reply: ModelReply;
  base: string | null;
  usage: Tally;
  latencyMs: number;
  /** The text that the model streamed, and the deltas that are not in the log yet. */
  streamed: string;
  unwritten: ModelDelta[];
}

/** Providers' call ids may be missing or reused, so each call gets one of the run's own. */
function toMessage(reply: ModelReply, model: Model, callId: (index: number) => string): AssistantMessage {
  const { finishReason, usage, responseId } = reply;
  let calls = 0;
  const parts = reply.parts.map((part) =>
    part.type === 'tool-call'
      ? { ...part, id: callId(calls++), providerId: part.providerId ?? (part.id || undefined) }
      : part,
  );
  return {
    role: 'assistant',
    parts,
    provider: model.provider,
    model: reply.model ?? model.name,
    responseId,
    finishReason,
    usage,
  };
}
