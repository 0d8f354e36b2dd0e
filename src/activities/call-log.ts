import type { ToolResult } from '../agent/capability.js';
import { type Failure, Stop } from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import type { CallRef, CallReport, Settled } from '../agent/loop/protocol.js';
import type { ToolCallPart } from '../agent/messages.js';
import { type CallResult, recordResult } from '../store/results.js';
import type { RunWriter } from '../store/run-writer.js';
import { type CallProgress, type CallRecord, keys, readWork, type Work, writeWork } from '../store/work.js';
import { persist } from './persist.js';
import type { Scope } from './scope.js';

export type CallWork = Work<CallRecord, CallProgress>;

export interface Job {
  ref: CallRef;
  call: ToolCallPart;
  /** The approver's arguments, if they replace the model's. */
  replacedArgs?: Json;
  maxAttempts: number;
  attemptsSoFar: number;
}

/** What there is to report without starting the tool, if anything. */
export function reportOf({ result, progress }: CallWork, { restarts = 0 }: CallRef): CallReport | undefined {
  if (result) return settledOrThrow(result);
  if (progress.suspended?.restarts === restarts)
    return { outcome: 'pending', waitId: progress.suspended.waitId };
  return progress.inDoubt !== undefined && progress.inDoubt >= restarts ? { outcome: 'pending' } : undefined;
}

function settledOrThrow(record: CallRecord): Settled {
  if ('failure' in record) throw new Stop(record.failure);
  return record.settled;
}

/** One call, as the store knows it. */
export class CallLog {
  readonly job: Job;
  readonly #scope: Scope;

  constructor(scope: Scope, job: Job) {
    this.#scope = scope;
    this.job = job;
  }

  /** Takes the next attempt number. For a `once` tool, this mark is on disk before the tool starts. */
  claim(once: boolean, args: Json): Promise<number | CallReport> {
    const { ref, call, maxAttempts } = this.job;
    const { restarts = 0 } = ref;
    return this.write(async (writer, work) => {
      const known = reportOf(work, ref);
      if (known) return known;
      writer.checkAlive();
      // Temporal's count starts again when a run has waited for a fit worker. This one does not.
      const allowed = maxAttempts * (restarts + 1) + Object.keys(work.progress.kept ?? {}).length;
      if (!once && work.attempts >= allowed) {
        throw new Stop({
          code: 'tool_failed',
          tool: call.name,
          message: `Tool "${call.name}" has used its ${maxAttempts} attempts.`,
        });
      }
      if (once) work.progress.inDoubt = restarts;
      const attempt = ++work.attempts;
      await writer.emit({
        type: 'tool-started',
        step: ref.step,
        attempt,
        callId: call.id,
        tool: call.name,
        args,
      });
      return attempt;
    }, once);
  }

  /** What the tool gave the nth time that hooks called it, in an earlier attempt. */
  kept(ordinal: number): Promise<ToolResult | undefined> {
    const { host, run } = this.#scope;
    return host.store.read(async (db) => {
      const blob = (await readWork(db, run.id, keys.call(this.job.ref))).progress.kept?.[ordinal];
      return blob ? structuredClone(await host.store.content.get<ToolResult>(db, blob)) : undefined;
    });
  }

  /** Stores what the tool gave, without yet making it the call's result. */
  keep(ordinal: number, result: ToolResult): Promise<void> {
    return persist(() =>
      this.write(async ({ db, content }, { progress }) => {
        progress.kept = { ...progress.kept, [ordinal]: await content.put(db, result) };
        progress.inDoubt = undefined;
      }),
    );
  }

  async record(result: CallResult): Promise<Settled> {
    const { host, run } = this.#scope;
    return settledOrThrow(
      await persist(() =>
        host.store.writeRun(run.id, (writer) => recordResult(writer, this.job.ref, result)),
      ),
    );
  }

  /** Logs a failed attempt. A `final` failure is recorded too, so that no retry gets past it. */
  fail(attempt: number, failure: Failure, final: boolean): Promise<void> {
    const { ref, call } = this.job;
    return this.write(async (writer, work) => {
      if (work.result) return;
      if (final) work.result = { failure };
      await writer.emit({
        type: 'tool-errored',
        step: ref.step,
        attempt,
        callId: call.id,
        tool: call.name,
        reason: failure.message,
      });
    });
  }

  /** Saves what `change` does to `work`. */
  write<T>(change: (writer: RunWriter, work: CallWork) => Promise<T>, durable = true): Promise<T> {
    const { host, run } = this.#scope;
    const key = keys.call(this.job.ref);
    const withWork = async (writer: RunWriter) => {
      const work = await readWork(writer.db, run.id, key);
      const result = await change(writer, work);
      await writeWork(writer.db, run.id, key, work);
      return result;
    };
    return host.store.writeRun(run.id, withWork, { durable });
  }
}
