import type { ToolResult } from '../../agent/define/capability.js';
import type { CallOutcome, CallRef, CallReport } from '../../agent/loop/protocol.js';
import { type Failure, RunFailure } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import type { ToolCallPart, ToolMessage } from '../../agent/types/messages.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Claim } from '../../store/records/attempt-token.js';
import type { CallEntry, CallProgress, CallRecord } from '../../store/records/calls.js';
import { calls } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { closeWaitsOf } from '../../store/records/waits.js';
import type { AttemptWriteOptions } from '../../store/store.js';
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { WAIT_KINDS } from '../waits/kinds/index.js';
import { type CallResult, recordResult } from './results.js';

export interface Job {
  ref: CallRef;
  call: ToolCallPart;
  /** The approver's arguments, if they replace the model's. */
  replacedArgs?: Json;
  /** The arguments that a person has approved, if any has. */
  approvedArgs?: Json;
  maxAttempts: number;
  /** As it was when this attempt began. */
  found: CallEntry;
}

/** What there is to report without starting the tool, if anything. */
export function reportOf({ result, progress }: CallEntry, { restarts = 0 }: CallRef): CallReport | undefined {
  if (result) return settledOrThrow(result);
  if (progress.child?.restarts === restarts) return pendingChild(progress.child);
  const waitId = progress.suspended?.[restarts];
  if (waitId) return { outcome: 'pending', waitId };
  return progress.inDoubt !== undefined && progress.inDoubt >= restarts ? { outcome: 'pending' } : undefined;
}

export function pendingChild({ id, agent, ref }: CallProgress['child']): CallReport {
  return { outcome: 'pending', child: { id, agent, ref } };
}

function settledOrThrow(record: CallRecord): CallOutcome {
  if ('failure' in record) throw new RunFailure(record.failure);
  return record.settled;
}

/** One call, as the store knows it. */
export class CallLog {
  readonly job: Job;
  /** The result that this attempt has given the call. */
  recorded: ToolMessage | undefined;
  readonly #stepContext: StepContext;
  readonly #claim: Claim;

  constructor(stepContext: StepContext, claim: Claim, job: Job) {
    this.#claim = claim;
    this.#stepContext = stepContext;
    this.job = job;
  }

  /**
   * Takes the next attempt number, unless there is a reason not to start the tool. For a `once` tool, this
   * mark is on disk before it starts.
   *
   * @param ordinal How many of the tool's results this attempt has had.
   */
  claim(once: boolean, args: Json, ordinal: number): Promise<number | CallReport | 'cached'> {
    const { ref, call, maxAttempts, replacedArgs = call.args } = this.job;
    const { restarts = 0 } = ref;
    const refusal = (code: 'tool_failed' | 'hook_failed', message: string) =>
      new RunFailure({ code, tool: call.name, message });
    return this.write(
      async (writer, work) => {
        const { cachedResults: kept = [], attemptsBeforeRetry = 0, child } = work.progress;
        const known = kept[ordinal] ? 'cached' : reportOf(work, ref);
        if (known) return known;
        writer.checkAlive();
        // It is only picking up its child's output, which is no new start.
        if (child) return work.attempts;
        if (once && kept.length)
          throw refusal('hook_failed', `A hook tried to start "${call.name}" twice, and it is a once tool.`);
        // Temporal's count starts again when a run has waited for a fit worker. This one does not.
        if (!once && work.attempts - attemptsBeforeRetry >= maxAttempts * (restarts + 1) + kept.length) {
          throw refusal(
            'tool_failed',
            `Tool "${call.name}" has used its ${maxAttempts} attempts. The run's events have their errors.`,
          );
        }
        if (once) {
          const changed = canonicalJson(args) !== canonicalJson(replacedArgs);
          work.progress.inDoubt = restarts;
          work.progress.startedWith = changed ? await writer.content.put(writer.db, { args }) : undefined;
        }
        const attempt = ++work.attempts;
        this.#claim.number = attempt;
        await writer.emit({
          type: 'tool-started',
          step: ref.step,
          attempt,
          callId: call.id,
          tool: call.name,
          args,
        });
        return attempt;
      },
      { durable: once, evenIfSuperseded: true },
    );
  }

  /** The nth result that the tool gave for hooks to see, in this attempt or another. */
  cachedResult(ordinal: number): Promise<ToolResult> {
    const { worker, run } = this.#stepContext;
    return worker.store.read(async (db) => {
      const blob = (await calls.read(db, run.id, this.job.ref)).progress.cachedResults?.[ordinal] ?? '';
      return structuredClone(await worker.store.content.get<ToolResult>(db, blob));
    });
  }

  /** Stores what the tool gave, without yet making it the call's result. */
  cacheResult(ordinal: number, result: ToolResult): Promise<void> {
    return retryWrite(() =>
      this.write(
        async ({ db, content }, { progress }) => {
          progress.cachedResults ??= [];
          progress.cachedResults[ordinal] ??= await content.put(db, result);
          progress.inDoubt = undefined;
        },
        { evenIfSuperseded: true },
      ),
    );
  }

  async record(result: CallResult): Promise<CallOutcome> {
    const { worker, token } = this.#stepContext;
    const { ref } = this.job;
    this.recorded = result.message;
    const save = () =>
      worker.store.writeAs(
        token,
        async (writer) => {
          if (!(await calls.get(writer, ref)).result) this.#claim.hasRecorded = true;
          const record = await recordResult(writer, ref, result);
          // The workflow listens to outcome waits and to those that ended an attempt. The rest are now moot.
          const listened = Object.values((await calls.get(writer, ref)).progress.suspended ?? {});
          const moot = ({ id, kind }: Wait) => WAIT_KINDS[kind].closesWithCall && !listened.includes(id);
          if (writer.run.state === 'waiting') await closeWaitsOf(writer, ref, moot);
          return record;
        },
        { evenIfSuperseded: true },
      );
    return settledOrThrow(await retryWrite(save));
  }

  /** Logs a failed attempt. A `final` failure is recorded too, so that no retry gets past it. */
  fail(attempt: number, failure: Failure, final: boolean): Promise<void> {
    const { ref, call } = this.job;
    return this.write(
      async (writer, work) => {
        if (work.result || writer.isSuperseded) return;
        if (final) work.result = { failure };
        await writer.emit({
          type: 'tool-errored',
          step: ref.step,
          attempt,
          callId: call.id,
          tool: call.name,
          reason: failure.message,
        });
      },
      { evenIfSuperseded: true },
    );
  }

  /** Saves what `change` does to `work`. */
  write<T>(
    change: (writer: RunWriter, work: CallEntry) => Promise<T>,
    options?: AttemptWriteOptions,
  ): Promise<T> {
    const { worker, token } = this.#stepContext;
    const { ref } = this.job;
    const withWork = async (writer: RunWriter) => {
      const work = await calls.get(writer, ref);
      const result = await change(writer, work);
      await calls.write(writer, ref, work);
      return result;
    };
    return worker.store.writeAs(token, withWork, options);
  }
}
