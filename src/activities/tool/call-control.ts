import type { ToolContext } from '../../agent/define/context.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallReport } from '../../agent/loop/protocol.js';
import { messageOf, RunFailure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { idempotencyKeyOf } from '../../store/records/runs.js';
import type { StepContext } from '../context/step-context.js';
import { ignoreUnhandled, SuspendAttempt } from '../user-code/hooks.js';
import type { CallLog } from './call-log.js';
import { type Announce, CallWaits } from './call-waits.js';
import { delegate, handOff } from './delegation.js';

const PROGRESS_MS = 100;

type Progress = Parameters<ToolContext['progress']>[0];

/** The context that one attempt at a call lends its tool and hooks, and what they have done with it. */
export class CallControl {
  readonly ctx: ToolContext;
  readonly toolName: string;
  /** Once set, this is the attempt's outcome, even if users' code catches the error that announces it. */
  report: CallReport | undefined;
  /** Set when a `once` tool has said that it cannot tell what happened. */
  unsure: SuspendAttempt | undefined;
  readonly #waits: CallWaits;
  readonly #log: CallLog;
  readonly #thrown = new Set<unknown>();
  /** How many calls that may end the attempt, such as those to `requireApproval`, have yet to settle. */
  #unsettled = 0;
  #progress: Progress | undefined;
  #progressTimer: NodeJS.Timeout | undefined;

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, announce: Announce) {
    const { ref, call, found } = log.job;
    const halt = (report: CallReport) => this.halt(report);
    this.#waits = new CallWaits(stepContext, log, tool, halt);
    this.#log = log;
    this.toolName = call.name;
    this.ctx = {
      ...stepContext.ctx,
      callId: call.id,
      idempotencyKey: idempotencyKeyOf(stepContext.run, ref),
      attempt: found.attempts + 1,
      progress: (update) => {
        this.#progress = update;
        this.#progressTimer ??= setTimeout(() => this.flush(), PROGRESS_MS);
      },
      requireApproval: (reason) =>
        this.#suspending(() => this.#waits.requireApproval({ reason: String(reason) })),
      defer: (begin) => this.#suspending(() => this.#waits.defer(tool, begin)),
      ask: (question, options) =>
        this.#suspending(() => this.#waits.ask(question, options)) as Promise<never>,
      control: {
        hold: (question, schema, signal) => this.#waits.hold(question, schema, announce, signal),
        confirm: (reason) => this.#suspending(() => this.#waits.requireApproval({ reason, fixedArgs: true })),
        delegate: (agent, input) => this.#suspending(() => delegate(stepContext, log, agent, input, halt)),
        handOff: (agent) => handOff(stepContext, log, agent),
      },
    };
  }

  useArgs(given: Json, parsed: unknown): void {
    this.#waits.args = { given, parsed };
  }

  /** For a call that its rule gates, although nobody has approved it with these arguments. */
  requireApprovalOfArgs(): Promise<void> {
    this.checkGoing();
    return this.#waits.requireApproval({}, this.#waits.args.given);
  }

  halt(report: CallReport): SuspendAttempt {
    this.report ??= report;
    return new SuspendAttempt(`The call to "${this.toolName}" is waiting. Let this error pass.`);
  }

  doubt(error: unknown): SuspendAttempt {
    this.unsure = new SuspendAttempt(messageOf(error));
    return this.unsure;
  }

  /** Throws when the attempt is over, whatever users' code has made of that. A result outranks an abort. */
  checkGoing({ hasResult = false } = {}): void {
    if (this.report) throw this.halt(this.report);
    if (this.unsure) throw this.unsure;
    if (hasResult && this.#unsettled) {
      throw new RunFailure({
        code: 'tool_failed',
        message: `The call to "${this.toolName}" went on without awaiting requireApproval, ask or defer.`,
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
      .write(async (writer, work) => work.result ?? writer.emit(event), { durable: false })
      .catch(() => undefined);
  }

  #suspending<T>(begin: () => Promise<T>): Promise<T> {
    this.#unsettled++;
    const waiting = (async () => {
      this.checkGoing();
      return begin();
    })();
    return ignoreUnhandled(waiting.finally(() => this.#unsettled--));
  }
}
