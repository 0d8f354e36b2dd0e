import type { ToolContext } from '../agent/context.js';
import { messageOf, Stop } from '../agent/errors.js';
import type { Json, JsonObject } from '../agent/json.js';
import type { CallReport } from '../agent/loop/protocol.js';
import { clip } from '../agent/text.js';
import type { ToolRuntime } from '../agent/tool.js';
import { encodeValue } from '../agent/values.js';
import type { Wait } from '../agent/waits.js';
import type { RunWriter } from '../store/run-writer.js';
import { idempotencyKeyOf, mintId, readRun } from '../store/runs.js';
import { findWait, insertWait, type StoredWait } from '../store/waits.js';
import type { CallLog, CallWork } from './call-log.js';
import { Halt, handled } from './hooks.js';
import type { Scope } from './scope.js';

/** Tells whatever drives the run of a wait that a call has opened while it stays under way. */
export type Announce = (wait: Wait) => Promise<void>;

const PROGRESS_MS = 100;
const LOOK_AGAIN_MS = 60_000;

type Progress = Parameters<ToolContext['progress']>[0];

/** The context that one attempt at a call lends its tool and hooks, and what they have done with it. */
export class CallControl {
  readonly ctx: ToolContext;
  readonly toolName: string;
  /** Once set, this is the attempt's outcome, even if users' code catches the error that announces it. */
  report: CallReport | undefined;
  /** Set when a `once` tool has said that it cannot tell what happened. */
  unsure: Halt | undefined;
  readonly #scope: Scope;
  readonly #log: CallLog;
  readonly #thrown = new Set<unknown>();
  readonly #questions = new Map<string, number>();
  /** The call's arguments as the hooks have left them, and as the tool's schema has. */
  #args: { given: Json; parsed: unknown };
  /** How many calls to `requireApproval` and `defer` have yet to settle. */
  #unsettled = 0;
  #progress: Progress | undefined;
  #progressTimer: NodeJS.Timeout | undefined;

  constructor(scope: Scope, log: CallLog, tool: ToolRuntime, announce: Announce) {
    const { ref, call, found, replacedArgs = call.args } = log.job;
    this.#args = { given: replacedArgs, parsed: replacedArgs };
    this.#scope = scope;
    this.#log = log;
    this.toolName = call.name;
    this.ctx = {
      ...scope.ctx,
      callId: call.id,
      idempotencyKey: idempotencyKeyOf(scope.run, ref),
      attempt: found.attempts + 1,
      progress: (update) => {
        this.#progress = update;
        this.#progressTimer ??= setTimeout(() => this.flush(), PROGRESS_MS);
      },
      requireApproval: (reason) => this.#watched(this.#requireApproval(String(reason))),
      defer: (begin) => this.#watched(this.#defer(tool.resultSchema, begin)),
      ask: (question, schema, signal) => this.#ask(question, schema, announce, signal),
    };
  }

  useArgs(given: Json, parsed: unknown): void {
    this.#args = { given, parsed };
  }

  /** For a call that its rule gates, although nobody has approved it with these arguments. */
  requireApprovalOfArgs(): Promise<void> {
    return this.#requireApproval(undefined, this.#args.given);
  }

  halt(report: CallReport): Halt {
    this.report ??= report;
    return new Halt(`The call to "${this.toolName}" is waiting. Let this error pass.`);
  }

  doubt(error: unknown): Halt {
    this.unsure = new Halt(messageOf(error));
    return this.unsure;
  }

  /** Throws when the attempt is over, whatever users' code has made of that. A result outranks an abort. */
  checkGoing({ hasResult = false } = {}): void {
    if (this.report) throw this.halt(this.report);
    if (this.unsure) throw this.unsure;
    if (hasResult && this.#unsettled) {
      throw new Stop({
        code: 'tool_failed',
        message: `The call to "${this.toolName}" went on without awaiting requireApproval or defer.`,
      });
    }
    if (!hasResult) this.ctx.signal.throwIfAborted();
  }

  /** Remembers that the tool itself threw this, and not Perdure or a hook. */
  noteThrown(error: unknown): unknown {
    this.#thrown.add(error);
    return error;
  }

  threw(error: unknown): boolean {
    return this.#thrown.has(error);
  }

  /** Logs the latest progress. That is never worth failing a call for. */
  async flush(): Promise<void> {
    const update = this.#progress;
    clearTimeout(this.#progressTimer);
    [this.#progress, this.#progressTimer] = [undefined, undefined];
    if (!update) return;
    const { ref, call } = this.#log.job;
    const message = update.message === undefined ? undefined : clip(String(update.message), 2000);
    const [done, total] = [update.done, update.total].map((count) =>
      Number.isFinite(count) ? count : undefined,
    );
    const event = {
      type: 'tool-progress',
      step: ref.step,
      callId: call.id,
      tool: call.name,
      message,
      done,
      total,
    } as const;
    await this.#log
      .write(async (writer, work) => work.result ?? writer.emit(event), false)
      .catch(() => undefined);
  }

  #watched<T>(waiting: Promise<T>): Promise<T> {
    this.#unsettled++;
    return handled(waiting.finally(() => this.#unsettled--));
  }

  async #requireApproval(reason: string | undefined, args: Json = null): Promise<void> {
    this.checkGoing();
    const waitId = await this.#log.write(async (writer, work) => {
      const { wait } = await this.#open(writer, { kind: 'approval', reason }, reason ?? null, args);
      return wait.decision?.approved ? undefined : this.#suspend(work, wait.id);
    });
    if (waitId) throw this.halt({ outcome: 'pending', waitId });
  }

  async #defer(schema: JsonObject | undefined, begin?: (waitId: string) => unknown): Promise<never> {
    this.checkGoing();
    const { idempotencyKey } = this.ctx;
    // Whoever does the work gets what the tool would have: with defaults, and without unknown keys.
    const args = encodeValue(this.#args.parsed, 'The parsed arguments');
    const { wait } = await this.#log.write((writer) =>
      this.#open(writer, { kind: 'result', args, idempotencyKey, schema }),
    );
    await begin?.(wait.id);
    await this.#log.write(async (_, work) => this.#suspend(work, wait.id));
    throw this.halt({ outcome: 'pending', waitId: wait.id });
  }

  async #ask(
    question: string,
    schema: JsonObject,
    announce: Announce,
    also?: AbortSignal,
  ): Promise<{ value: Json } | undefined> {
    const { host, run } = this.#scope;
    const signal = also ? AbortSignal.any([also, this.ctx.signal]) : this.ctx.signal;
    // The same question has the same id on every attempt, so a retry finds it still open, or answered.
    const repeat = this.#questions.get(question) ?? 0;
    this.#questions.set(question, repeat + 1);
    const opened = await this.#log.write((writer) =>
      this.#open(writer, { kind: 'question', question, schema }, question, schema, repeat),
    );
    if (opened.open) await announce(opened.wait);
    for (;;) {
      signal.throwIfAborted();
      const [{ lastEvent }, found] = await host.store.read(
        async (db) => [await readRun(db, run.id), await findWait(db, opened.wait.id)] as const,
      );
      const value = found?.wait.decision?.value;
      if (!found?.open) return value === undefined ? undefined : { value };
      await host.store.watcher.until(run.id, lastEvent, LOOK_AGAIN_MS, signal);
    }
  }

  /** Publishes a wait, or finds the one that an earlier attempt published for the same `subject`. */
  async #open(
    writer: RunWriter,
    fields: Pick<Wait, 'kind'> & Partial<Wait>,
    ...subject: Json[]
  ): Promise<StoredWait> {
    const { ref, call } = this.#log.job;
    const id = `w_${mintId(writer.run, 16, 'call wait', ref.step, ref.index, fields.kind, ...subject)}`;
    const existing = await findWait(writer.db, id);
    if (existing) return existing;
    writer.checkAlive();
    const args = this.#args.given;
    const wait = {
      id,
      runId: writer.run.id,
      step: ref.step,
      tool: call.name,
      args,
      openedAt: new Date().toISOString(),
      ...fields,
    };
    await insertWait(writer, { wait, call: ref });
    return { wait, call: ref, open: true };
  }

  #suspend(work: CallWork, waitId: string): string {
    work.progress.suspended = { ...work.progress.suspended, [this.#log.job.ref.restarts ?? 0]: waitId };
    return waitId;
  }
}
