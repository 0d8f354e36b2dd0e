import type { Context } from '@temporalio/activity';
import { CANCELLED, messageOf, PerdureError, RunFailure } from '../../agent/types/errors.js';

/** What a log line says of an attempt. It has no content of the run's. */
export interface AttemptLabel {
  runId: string;
  step?: number;
  tool?: string;
}

/** The reason with which an attempt is aborted when its code has left an error that nothing handles. */
export class UnhandledError extends RunFailure {
  constructor({ tool }: AttemptLabel, cause: unknown) {
    const who = tool === undefined ? "The step's code" : `Tool "${tool}"`;
    const message = `${who} left an error unhandled: ${messageOf(cause)}`;
    super(
      { code: tool === undefined ? 'hook_failed' : 'tool_failed', tool, message },
      { retryable: true, cause },
    );
  }
}

/** One attempt of one activity, as Temporal has handed it to this worker. */
export class ActivityAttempt {
  /** Temporal's number for the attempt, which counts from 1 each time that the workflow schedules the activity. */
  readonly number: number;
  readonly label: AttemptLabel;
  /** The offset of the run's latest event that this attempt knows to be on disk. */
  logged: number | undefined;
  readonly #context: Context;
  readonly #controller = new AbortController();

  constructor(context: Context, label: AttemptLabel) {
    this.number = context.info.attempt;
    this.label = label;
    this.#context = context;
    if (context.cancellationSignal.aborted) this.#abort();
    context.cancellationSignal.addEventListener('abort', () => this.#abort());
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get isStoppedByShutdown(): boolean {
    return Boolean(this.#context.cancellationDetails?.workerShutdown);
  }

  failWith(error: UnhandledError): void {
    this.#controller.abort(error);
  }

  /**
   * Temporal cancels an activity for many reasons, and only a requested cancellation means that the run is cancelled.
   * Any other reason is a retryable interruption.
   */
  #abort(): void {
    const why = this.isStoppedByShutdown ? 'its worker shut down' : 'Temporal took it back';
    this.#controller.abort(
      this.#context.cancellationDetails?.cancelRequested && !this.isStoppedByShutdown
        ? new RunFailure(CANCELLED)
        : new PerdureError('interrupted', `The attempt was stopped, because ${why}.`, { retryable: true }),
    );
  }
}

/** Knows which attempt each of Temporal's contexts belongs to, and which attempts are running users' code. */
export class AttemptRegistry {
  /** Called when an attempt begins to run users' code. The function that it returns is called when the attempt ends. */
  onBegin: ((label: AttemptLabel) => () => void) | undefined;
  readonly #byContext = new WeakMap<Context, ActivityAttempt>();
  readonly #underWay = new Set<ActivityAttempt>();

  get underWay(): AttemptLabel[] {
    return [...this.#underWay].map(({ label }) => label);
  }

  begin(context: Context, label: AttemptLabel): ActivityAttempt {
    const attempt = new ActivityAttempt(context, label);
    this.#byContext.set(context, attempt);
    return attempt;
  }

  /** Finds an attempt, also after it has ended, for as long as code that it started is alive. */
  find(context: Context): ActivityAttempt | undefined {
    return this.#byContext.get(context);
  }

  /** Lists the attempt as under way while `work` runs. */
  async track<T>(attempt: ActivityAttempt, work: () => Promise<T>): Promise<T> {
    this.#underWay.add(attempt);
    const onEnd = this.onBegin?.(attempt.label);
    try {
      return await work();
    } finally {
      this.#underWay.delete(attempt);
      onEnd?.();
    }
  }
}
