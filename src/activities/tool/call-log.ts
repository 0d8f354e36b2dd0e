/**
 * Writes the journal entry and the events of one tool call. Several attempts at the call may be alive at once, and any
 * of them may die between two writes, so these rules hold:
 *
 * - An attempt claims the call before it starts the tool. The claim takes the next attempt number, which supersedes
 *   every earlier attempt.
 * - The claim of a `once` tool also sets `inDoubt`, and is on disk before the tool starts. An attempt that finds the
 *   mark does not start the tool. It reports `pending`, and the workflow asks a person what happened.
 * - After the store has been restored, the claim of any tool sets that mark in place of starting the tool.
 * - If the agent has tool hooks, each result of the tool is cached before a hook sees it. A retry gives the hooks the
 *   cached result, and does not run the tool again.
 * - The first result that is recorded is final. A superseded attempt may still record a result, because its side effect
 *   has happened, but it may not record a failure.
 *
 * `CallRef.restarts` counts how often the workflow has restarted the call, after a decision or a sub-agent's end. Each
 * mark that suspends the call is stored with that count, and no longer applies after the next restart.
 */

import type { ToolResult } from '../../agent/define/capability.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallOutcome, CallRef, CallReport } from '../../agent/loop/protocol.js';
import { type Failure, RunFailure } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import type { ToolCallPart, ToolMessage } from '../../agent/types/messages.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Claim } from '../../store/records/attempt-token.js';
import type { CallEntry, CallProgress, CallRecord } from '../../store/records/calls.js';
import { calls, markWithoutEffect } from '../../store/records/calls.js';
import type { CompensationTarget } from '../../store/records/compensations.js';
import { mayHaveForgottenCalls } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { closeWaitsOf, findWait, type StoredWait } from '../../store/records/waits.js';
import type { AttemptWriteOptions } from '../../store/store.js';
import { noteLateEffect } from '../compensation/begin-and-end.js';
import { toParsedArgs } from '../compensation/parsed-args.js';
import type { StepContext } from '../context/step-context.js';
import { hasNoSideEffect } from '../flow/replay-log.js';
import { retryWrite } from '../retry-write.js';
import { WAIT_KINDS } from '../waits/kinds/index.js';
import { type CallResult, recordResult } from './results.js';

/** The call that an attempt works on, as the attempt loaded it. */
export interface CallJob {
  ref: CallRef;
  call: ToolCallPart;
  /** The approver's arguments, if they replace the model's. */
  replacedArgs?: Json;
  /** The approved wait that the workflow opened before it started the call, if it opened one. */
  plannedApproval?: StoredWait;
  /** Set if the call undoes another. */
  compensates?: CompensationTarget;
  maxAttempts: number;
  /** How many earlier starts do not count against `maxAttempts`, because their workers were lost or shut down. */
  excused: number;
  /** The call's journal entry as it was when this attempt began. */
  initialEntry: CallEntry;
}

/**
 * Returns the report that follows from the journal entry alone: a result, a sub-agent, a wait, or a `once` tool that
 * was cut off. Returns undefined if the call has to run, and throws if the entry has a final failure.
 */
export function recordedReport(
  { result, progress }: CallEntry,
  { restarts = 0 }: CallRef,
): CallReport | undefined {
  if (result) return outcomeOrThrow(result);
  if (progress.child?.restarts === restarts) return pendingChild(progress.child);
  const waitId = progress.suspended?.[restarts];
  if (waitId) return { outcome: 'pending', waitId };
  return progress.inDoubt !== undefined && progress.inDoubt >= restarts ? { outcome: 'pending' } : undefined;
}

export function pendingChild({ id, agent, ref }: CallProgress['child']): CallReport {
  return { outcome: 'pending', child: { id, agent, ref } };
}

function outcomeOrThrow(record: CallRecord): CallOutcome {
  if ('failure' in record) throw new RunFailure(record.failure);
  return record.settled;
}

/** One attempt's access to a call's journal entry. */
export class CallLog {
  readonly job: CallJob;
  /** The result that this attempt has passed to `record`. Telemetry reads it. */
  recorded: ToolMessage | undefined;
  readonly #stepContext: StepContext;
  readonly #claim: Claim;

  constructor(stepContext: StepContext, claim: Claim, job: CallJob) {
    this.#claim = claim;
    this.#stepContext = stepContext;
    this.job = job;
  }

  /**
   * Claims the call, and returns the attempt number to start the tool with. The tool must not be started if this
   * returns a report, or `cached` to say that `cachedResult(ordinal)` has the tool's result.
   *
   * @param ordinal How many results this attempt has already had from the tool or from the cache.
   */
  claim(
    { once, compensate }: ToolRuntime,
    { args, parsed }: { args: Json; parsed: unknown },
    ordinal: number,
  ): Promise<number | CallReport | 'cached'> {
    const { ref, call, maxAttempts, excused, replacedArgs = call.args } = this.job;
    const { restarts = 0 } = ref;
    const cannotStart = (code: 'tool_failed' | 'hook_failed', message: string) =>
      new RunFailure({ code, tool: call.name, message });
    return this.write(
      async (writer, entry) => {
        const { cachedResults = [], attemptsBeforeRetry = 0, child } = entry.progress;
        const known = cachedResults[ordinal] ? 'cached' : recordedReport(entry, ref);
        if (known) return known;
        writer.checkAlive();
        // This attempt only collects a sub-agent's output, so it does not count as a start of the tool.
        if (child) return entry.attempts;
        const isFirstStart = !entry.progress.mayBeForgotten && !hasNoSideEffect(call.name);
        if (isFirstStart && mayHaveForgottenCalls(writer)) {
          Object.assign(entry.progress, { mayBeForgotten: true, inDoubt: restarts });
          return { outcome: 'pending' };
        }
        if (once && cachedResults.length)
          throw cannotStart(
            'hook_failed',
            `A hook tried to start "${call.name}" twice, and it is a once tool.`,
          );
        // Temporal's count of attempts starts again after a run has waited for a suitable worker, so the policy is also
        // enforced here. Each restart gets the full number of attempts, and a start whose result was cached is not
        // counted.
        if (
          !once &&
          entry.attempts - attemptsBeforeRetry >=
            maxAttempts * (restarts + 1) + cachedResults.length + excused
        ) {
          throw cannotStart(
            'tool_failed',
            `Tool "${call.name}" has used its ${maxAttempts} attempts. The run's events have their errors.`,
          );
        }
        if (once) {
          const changedByHook = canonicalJson(args) !== canonicalJson(replacedArgs);
          entry.progress.inDoubt = restarts;
          entry.progress.startedWith = changedByHook
            ? await writer.content.put(writer.db, { args })
            : undefined;
        }
        if (compensate) {
          entry.progress.hasCompensation = true;
          const blob = await writer.content.put(writer.db, toParsedArgs(parsed));
          entry.progress.parsedArgs = { ...entry.progress.parsedArgs, [ordinal]: blob };
        }
        const attempt = ++entry.attempts;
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

  /** Reads the arguments that were shown to the approver who last edited them. */
  async argsBeforeEdit(): Promise<Json | undefined> {
    const { argsFrom = '' } = this.job.initialEntry.progress;
    return (await this.#stepContext.worker.store.read((db) => findWait(db, argsFrom)))?.wait.args;
  }

  /** Reads the tool's result with this ordinal, which this attempt or another has cached for the hooks. */
  cachedResult(ordinal: number): Promise<ToolResult> {
    const { worker, run } = this.#stepContext;
    return worker.store.read(async (db) => {
      const blob = (await calls.read(db, run.id, this.job.ref)).progress.cachedResults?.[ordinal] ?? '';
      return structuredClone(await worker.store.content.get<ToolResult>(db, blob));
    });
  }

  /** Stores a result of the tool without making it the call's result. The call is then no longer in doubt. */
  cacheResult(ordinal: number, result: ToolResult): Promise<void> {
    return retryWrite(this.#stepContext, () =>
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

  /** Notes that the result which is about to be recorded is a hook's, and says nothing of what the tool has done. */
  markRecovered({ attempt, once }: { attempt: number; once: boolean }): Promise<void> {
    const mark = async (_: RunWriter, entry: CallEntry) => {
      entry.progress.recoveredByHook = true;
      if (!once) markWithoutEffect(entry, attempt);
    };
    return retryWrite(this.#stepContext, () => this.write(mark, { evenIfSuperseded: true }));
  }

  /**
   * Records the call's result, unless the call has one already. Returns the outcome of whichever result was first, or
   * throws if a final failure was.
   */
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
          // Close the call's open waits of the kinds that end with their call. A wait that has suspended the call stays
          // open, because the workflow is waiting on it.
          const awaitedByWorkflow = Object.values((await calls.get(writer, ref)).progress.suspended ?? {});
          const isObsolete = ({ id, kind }: Wait) =>
            WAIT_KINDS[kind].closesWithCall && !awaitedByWorkflow.includes(id);
          if (writer.run.state === 'waiting') await closeWaitsOf(writer, ref, isObsolete);
          if ('late' in record && record.late && result.message.outcome === 'success')
            await noteLateEffect(writer, ref);
          return record;
        },
        { evenIfSuperseded: true },
      );
    return outcomeOrThrow(await retryWrite(this.#stepContext, save));
  }

  /**
   * Logs a failed attempt. A `final` failure also becomes the call's result, so that no later attempt runs the tool.
   * Does nothing if the call has a result or this attempt is superseded.
   *
   * @param hadNoEffect The error is taken to mean that the attempt has left nothing to undo.
   */
  fail(attempt: number, failure: Failure, { final = false, hadNoEffect = false }): Promise<void> {
    const { ref, call } = this.job;
    const save = () =>
      this.write(
        async (writer, entry) => {
          if (entry.result || writer.isSuperseded) return;
          if (final) entry.result = { failure };
          if (hadNoEffect) markWithoutEffect(entry, attempt);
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
    return final ? retryWrite(this.#stepContext, save) : save();
  }

  /** Runs `change` on the call's journal entry and saves the entry, in one transaction. */
  write<T>(
    change: (writer: RunWriter, entry: CallEntry) => Promise<T>,
    options?: AttemptWriteOptions,
  ): Promise<T> {
    const { worker, token } = this.#stepContext;
    const { ref } = this.job;
    const withEntry = async (writer: RunWriter) => {
      const entry = await calls.get(writer, ref);
      const result = await change(writer, entry);
      await calls.write(writer, ref, entry);
      return result;
    };
    return worker.store.writeAs(token, withEntry, options);
  }
}
