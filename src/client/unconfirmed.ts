import { type ErrorCode, PerdureError } from '../agent/types/errors.js';

/**
 * A request about a run has failed after it was sent, so it may have taken effect. The message says how to repeat the
 * request safely. The `code` is that of the outage, such as `temporal_unavailable`.
 *
 * @example
 * if (error instanceof UnconfirmedError) await client.start('support', { ...input, id: error.runId });
 */
export class UnconfirmedError extends PerdureError {
  /** The run that may exist or may have changed. It is set even if the client generated the id. */
  readonly runId: string;
  /** For `send` and `post`: the id of the message that may have arrived. */
  readonly messageId: string | undefined;

  constructor(code: ErrorCode, message: string, subject: { runId: string; messageId?: string }) {
    super(code, message, { retryable: true });
    this.runId = subject.runId;
    this.messageId = subject.messageId;
  }
}
Object.defineProperty(UnconfirmedError.prototype, 'name', { value: 'UnconfirmedError', writable: true });

/** A request that changes a run. Each signal goes by its name. */
export type Change = keyof typeof ADVICE;

const ADVICE = {
  start: (run: string) =>
    `Run "${run}" may exist. It is safe to start or fork again with that id and the same input.`,
  retry: (run: string) =>
    `Run "${run}" may have been retried. It is safe to retry again, because only a failed run is resumed.`,
  compensate: (run: string) =>
    `The compensation of run "${run}" may have begun. It is safe to ask for it again.`,
  cancel: (run: string) => `Run "${run}" may have been cancelled. It is safe to cancel it again.`,
  send: (run: string, message?: string) =>
    `Run "${run}" may have received message "${message}". It is safe to send it again with that id.`,
  decide: (run: string) =>
    `Run "${run}" may have received the decision. It is safe to send it again, because only the first decision counts.`,
  interrupt: (run: string) =>
    `The turn of run "${run}" may have been interrupted. It is safe to interrupt again if you name the turn.`,
  finish: (run: string) => `Run "${run}" may have been asked to finish. It is safe to ask again.`,
};

/** Adds to an outage's error what may have happened in spite of it. */
export function unconfirmed(
  outage: PerdureError,
  change: Change,
  runId: string,
  messageId?: string,
): UnconfirmedError {
  const message = `${ADVICE[change](runId, messageId)} ${outage.message}`;
  return new UnconfirmedError(outage.code, message, { runId, messageId });
}

/** Runs the work that follows a change which Temporal has accepted, so that an outage now does not hide the change. */
export async function afterChange(
  change: Change,
  runId: string,
  work: () => Promise<unknown>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    const isOutage =
      error instanceof PerdureError &&
      (error.code === 'temporal_unavailable' || error.code === 'store_unavailable');
    throw isOutage ? unconfirmed(error, change, runId) : error;
  }
}
