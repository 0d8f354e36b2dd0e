/**
 * The `ctx` that one attempt at a call gives to its tool and hooks, and the state that their use of it leaves behind.
 *
 * `requireApproval`, `ask`, `defer` and a delegation suspend the call: they end the attempt by throwing
 * `SuspendAttempt`, and the workflow waits in the activity's place. Users' code can catch that error, or forget to
 * await the promise. So the error is never the only sign of a suspension. The report for the workflow is stored in
 * `CallControl.report` first, and the attempt calls `throwIfEnded` before it starts the tool and before it accepts a
 * result. The same goes for a `once` tool that throws `OutcomeUnknown`: no hook can turn that error into a result.
 */

import type { ToolContext } from '../../agent/define/context.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallReport } from '../../agent/loop/protocol.js';
import { messageOf, RunFailure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { redactJson } from '../../agent/types/redact-json.js';
import { clip } from '../../agent/types/text.js';
import { idempotencyKeyOf } from '../../store/records/runs.js';
import type { StepContext } from '../context/step-context.js';
import { UnhandledError } from '../temporal/activity-attempt.js';
import { ignoreUnhandled, SuspendAttempt } from '../user-code/hooks.js';
import { CallApprovals } from './call-approvals.js';
import type { CallLog } from './call-log.js';
import { type Announce, CallWaits } from './call-waits.js';
import { delegate, handOff } from './delegation.js';

const PROGRESS_MS = 100;

type Progress = Parameters<ToolContext['progress']>[0];

/** Builds one attempt's `ToolContext`, and tracks whether the attempt has ended. */
export class CallControl {
  readonly ctx: ToolContext;
  readonly toolName: string;
  /** Set when a `once` tool has thrown `OutcomeUnknown`: the tool cannot tell whether its side effect happened. */
  outcomeUnknown: SuspendAttempt | undefined;
  readonly #waits: CallWaits;
  readonly #approvals: CallApprovals;
  readonly #suspension: StepContext['suspension'];
  #report: CallReport | undefined;
  readonly #log: CallLog;
  readonly #thrownByTool = new Set<unknown>();
  /** How many operations that may suspend the call, such as `requireApproval`, are still in progress. */
  #operationsInProgress = 0;
  #progress: Progress | undefined;
  #progressTimer: NodeJS.Timeout | undefined;

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, announce: Announce) {
    const { ref, call, initialEntry } = log.job;
    const suspend = (report: CallReport) => this.suspend(report);
    const toReason = (reason: unknown) => redactJson(String(reason), stepContext.secrets);
    this.#waits = new CallWaits(stepContext, log, tool, suspend);
    this.#approvals = new CallApprovals(stepContext, log, tool, this.#waits);
    this.#suspension = stepContext.suspension;
    this.#log = log;
    this.toolName = call.name;
    this.ctx = {
      ...stepContext.ctx,
      callId: call.id,
      idempotencyKey: idempotencyKeyOf(stepContext.run, ref),
      attempt: initialEntry.attempts + 1,
      approvals: this.#approvals.given,
      progress: (update) => {
        this.#progress = update && { ...update, message: redactJson(update.message, stepContext.secrets) };
        this.#progressTimer ??= setTimeout(() => this.flushProgress(), PROGRESS_MS);
      },
      requireApproval: (reason, options) =>
        this.#trackOperation(() => this.#approvals.requireForReason({ reason: toReason(reason) }, options)),
      defer: (begin) => this.#trackOperation(() => this.#waits.defer(tool, begin)),
      ask: (question, options) =>
        this.#trackOperation(() => this.#waits.ask(question, options)) as Promise<never>,
      control: {
        askInline: (question, schema, signal) => this.#waits.askInline(question, schema, announce, signal),
        confirm: (reason) =>
          this.#trackOperation(() => this.#approvals.requireForReason({ reason, fixedArgs: true })),
        delegate: (agent, input) =>
          this.#trackOperation(() => delegate(stepContext, log, agent, input, suspend)),
        handOff: (agent) => handOff(stepContext, log, agent),
      },
    };
  }

  /** The report that suspends the call. Once set, it is the attempt's outcome, even if users' code catches the error. */
  get report(): CallReport | undefined {
    const { waitId } = this.#suspension;
    return this.#report ?? (waitId ? { outcome: 'pending', waitId } : undefined);
  }

  /** Sets the arguments that the call's waits show: as the hooks gave them, and as the tool's schema parsed them, if it has. */
  setArgs(given: Json, parsed: unknown): void {
    this.#waits.args = { given, parsed };
  }

  /** Suspends the call if the tool's rule needs an approval that the call's current arguments do not have. */
  requireApprovalByRule(): Promise<void> {
    this.throwIfEnded();
    return this.#approvals.requireByRule();
  }

  /**
   * Makes `report` the attempt's outcome, unless the attempt has one already. The caller must throw the returned error.
   */
  suspend(report: CallReport): SuspendAttempt {
    this.#report = this.report ?? report;
    return new SuspendAttempt(`The call to "${this.toolName}" is waiting. Let this error pass.`);
  }

  /** Notes that a `once` tool has thrown `OutcomeUnknown`. The caller must throw the returned error. */
  markOutcomeUnknown(error: unknown): SuspendAttempt {
    this.outcomeUnknown = new SuspendAttempt(messageOf(error));
    return this.outcomeUnknown;
  }

  /**
   * Throws if the call is suspended, its outcome is unknown or its signal has aborted, even if users' code has caught
   * the first error.
   *
   * @param hasResult The tool or its hooks have returned. An abort is then ignored, so that the result is still
   *   recorded, unless the call has left an error unhandled, which puts its result in doubt. An operation that may suspend the call and was not awaited then fails the run.
   */
  throwIfEnded({ hasResult = false } = {}): void {
    if (this.report) throw this.suspend(this.report);
    if (this.outcomeUnknown) throw this.outcomeUnknown;
    if (hasResult && this.#operationsInProgress) {
      throw new RunFailure({
        code: 'tool_failed',
        message: `The call to "${this.toolName}" went on without awaiting requireApproval, ask or defer.`,
      });
    }
    if (!hasResult || this.ctx.signal.reason instanceof UnhandledError) this.ctx.signal.throwIfAborted();
  }

  /** Remembers that the tool threw this error, as opposed to a hook or the code around the tool. */
  noteThrown(error: unknown): unknown {
    this.#thrownByTool.add(error);
    return error;
  }

  wasThrownByTool(error: unknown): boolean {
    return this.#thrownByTool.has(error);
  }

  /** Logs the latest progress update, unless the call has its result. A failure to log never fails the call. */
  async flushProgress(): Promise<void> {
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
      .write(async (writer, entry) => entry.result ?? writer.emit(event), { durable: false })
      .catch(() => undefined);
  }

  /** Runs an operation that may suspend the call, and counts it as in progress until it ends. */
  #trackOperation<T>(operation: () => Promise<T>): Promise<T> {
    this.#operationsInProgress++;
    const waiting = (async () => {
      this.throwIfEnded();
      return operation();
    })();
    return ignoreUnhandled(waiting.finally(() => this.#operationsInProgress--));
  }
}
