import { clip } from './text.js';
import type { RequestUsage, Usage } from './usage.js';

/** Why something failed. Later releases may add codes. */
export type ErrorCode =
  | 'invalid_definition'
  | 'invalid_input'
  | 'unknown_agent'
  | 'unknown_model'
  | 'unknown_run'
  | 'unknown_schedule'
  | 'run_conflict'
  | 'run_ended'
  | 'run_live'
  | 'model_failed'
  | 'model_requests_forbidden'
  | 'context_too_long'
  | 'reply_too_long'
  | 'content_filter'
  | 'tool_failed'
  | 'toolset_failed'
  | 'hook_failed'
  | 'flow_failed'
  | 'file_failed'
  | 'unserializable'
  | 'corrections_exhausted'
  | 'limit_exceeded'
  | 'stopped'
  | 'denied'
  | 'aborted'
  | 'interrupted'
  | 'cancelled'
  | 'terminated'
  | 'run_lost'
  | 'store_mismatch'
  | 'store_unavailable'
  | 'store_restored'
  | 'temporal_unavailable'
  | 'replay_failed'
  | 'internal';

/** A failure as plain data, as it appears in events and in the store. */
export interface Failure {
  code: ErrorCode;
  message: string;
  step?: number;
  /** Set when only this turn has failed, and its conversation continues. */
  turn?: number;
  tool?: string;
  /** The provider's HTTP status. */
  status?: number;
  /** Set when the message may quote a sub-agent's failure. It is the id of that sub-agent's run. */
  failedSubAgent?: string;
  /** The run cannot be retried, because its code has said so or because it has been compensated. */
  final?: true;
}

export const CANCELLED: Readonly<Failure> = { code: 'cancelled', message: 'The run was cancelled.' };

/** Returns the state of a run that has ended with this failure. */
export function stateAfter({ code }: Failure): 'failed' | 'cancelled' {
  return code === 'cancelled' || code === 'terminated' || code === 'aborted' ? 'cancelled' : 'failed';
}

const KINDS = Symbol.for('perdure.errorKinds');

/** Makes `instanceof` recognize errors from another copy of the package, as when a global CLI loads local agents. */
function brand(type: abstract new (...args: never[]) => Error, name: string): void {
  const inherited: string[] = Reflect.get(type.prototype, KINDS) ?? [];
  Object.defineProperties(type.prototype, {
    name: { value: name, writable: true, configurable: true },
    [KINDS]: { value: [...inherited, name] },
  });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: typeof type, value: unknown) {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return (
        typeof value === 'object' && value !== null && Boolean(Reflect.get(value, KINDS)?.includes(name))
      );
    },
  });
}

/** The base of every error that Perdure raises. Branch on `code`. */
export class PerdureError extends Error {
  readonly code: ErrorCode;
  /** Whether the same operation may succeed if it is tried again. */
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, options: { retryable?: boolean; cause?: unknown } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.retryable = options.retryable ?? false;
  }
}
brand(PerdureError, 'PerdureError');

/**
 * @internal
 * What went wrong between Perdure and a provider, for the failures that no HTTP status describes.
 */
export type TransportFault = 'connection' | 'unreadable_reply' | 'unclosed_stream';

/** A model request failed. */
export class ModelError extends PerdureError {
  /** The HTTP status, when the provider sent one. */
  readonly status: number | undefined;
  /** How long the provider asked the caller to wait before trying again. */
  readonly retryAfterMs: number | undefined;
  /** What the provider charged for, although the request failed. */
  readonly usage: RequestUsage | undefined;
  /**
   * @internal
   * It is not enumerable, so that it stays out of an error that is logged or serialised.
   */
  declare readonly transportFault: TransportFault | undefined;

  constructor(
    message: string,
    options: {
      retryable: boolean;
      status?: number;
      retryAfterMs?: number;
      code?: ErrorCode;
      usage?: RequestUsage;
      /** @internal */
      transportFault?: TransportFault;
    },
  ) {
    super(options.code ?? 'model_failed', message, { retryable: options.retryable });
    this.usage = options.usage;
    this.status = options.status;
    this.retryAfterMs = options.retryAfterMs;
    Object.defineProperty(this, 'transportFault', { value: options.transportFault });
  }
}
brand(ModelError, 'ModelError');

/** A run, or a turn of a conversation, ended without an output. */
export class RunError extends PerdureError {
  readonly runId: string;
  readonly step: number | undefined;
  readonly tool: string | undefined;
  /** The provider's HTTP status, when a model request was the cause. */
  readonly status: number | undefined;
  readonly usage: Usage;

  constructor(runId: string, failure: Failure, usage: Usage) {
    const where = failure.step ? ` at step ${failure.step}` : '';
    const what =
      failure.code === 'cancelled' ? `was cancelled${where}.` : `ended${where}: ${failure.message}`;
    super(failure.code, `${failure.turn ? `Turn ${failure.turn} of run` : 'Run'} "${runId}" ${what}`);
    this.runId = runId;
    this.step = failure.step;
    this.tool = failure.tool;
    this.status = failure.status;
    this.usage = usage;
  }
}
brand(RunError, 'RunError');

/**
 * Thrown by a tool or an output validator to ask the model to correct its call.
 *
 * @example
 * throw new ModelRetry('No such order. Order ids look like A-1042.');
 */
export class ModelRetry extends Error {}
brand(ModelRetry, 'ModelRetry');

/**
 * Thrown by a tool to tell the model that the call failed. The call is not retried and the run goes on.
 *
 * @example
 * throw new ToolFailed('The card has expired.');
 */
export class ToolFailed extends Error {}
brand(ToolFailed, 'ToolFailed');

/**
 * Thrown by a tool that cannot tell whether its side effect happened. For a `once` tool the run opens an
 * `outcome` wait. Any other tool is retried by its policy.
 *
 * @example
 * throw new OutcomeUnknown('The bank took the request and did not answer.');
 */
export class OutcomeUnknown extends Error {}
brand(OutcomeUnknown, 'OutcomeUnknown');

/**
 * Thrown by a hook, a tool or a flow to fail the run at once, with the code `stopped`. Nothing is retried by itself. With
 * `final`, the run also refuses `retry`.
 *
 * @example
 * throw new StopRun('The account is frozen.');
 */
export class StopRun extends Error {
  /** Whether the run refuses `retry`. */
  readonly final?: boolean;

  constructor(message?: string, options?: { final?: boolean; cause?: unknown }) {
    super(message, options);
    if (options?.final) this.final = true;
  }
}
brand(StopRun, 'StopRun');

/** An error that carries a complete `Failure` out of the loop or an activity. */
export class RunFailure extends PerdureError {
  readonly failure: Failure;

  constructor(failure: Failure, options: { retryable?: boolean; cause?: unknown } = {}) {
    super(failure.code, failure.message, options);
    this.failure = failure;
  }
}

const MAX_MESSAGE_BYTES = 4000;

export function messageOf(error: unknown): string {
  if (typeof error === 'string') return error;
  const message: unknown = (error as { message?: unknown } | null | undefined)?.message;
  if (typeof message === 'string' && message) return message;
  try {
    return error instanceof Error ? error.name : (JSON.stringify(error) ?? String(error));
  } catch {
    return 'an error that cannot be shown';
  }
}

/** Converts any error to a `Failure`. The message is truncated, because it enters Temporal's history. */
export function toFailure(error: unknown): Failure {
  const message = clip(messageOf(error), MAX_MESSAGE_BYTES);
  if (error instanceof RunFailure) return { ...error.failure, message };
  if (error instanceof StopRun) return { code: 'stopped', message, ...(error.final && { final: true }) };
  if (error instanceof ModelError && error.status) return { code: error.code, message, status: error.status };
  return { code: error instanceof PerdureError ? error.code : 'internal', message };
}

export function storeRestoredError(lacks: string): PerdureError {
  return new PerdureError(
    'store_restored',
    `The store lacks ${lacks}, as it would after a restore from an older backup.`,
  );
}

export function invalidDefinition(message: string): never {
  throw new PerdureError('invalid_definition', message);
}
