import { ModelError } from '../../../agent/types/errors.js';
import type { FinishReason } from '../../../agent/types/messages.js';
import { type AssistantPart, callsOf } from '../../../agent/types/messages.js';
import type { RequestUsage } from '../../../agent/types/usage.js';

/** Claude's reasons for a reply that must not be used: it broke its schema, or the server gave up on it. */
const UNUSABLE = ['schema_enforcement_failed', 'server_timeout'];

export function isUnusableStop(reason: unknown): reason is string {
  return typeof reason === 'string' && UNUSABLE.includes(reason);
}

/**
 * Handles a stop reason other than a finished reply, a length limit or a refusal. Such a reply may be
 * incomplete or invalid, so none of its calls may run, and this throws a retryable error. If the reason is
 * merely unknown and the reply has no calls, the reply is kept, and this returns a warning.
 */
export function checkUnusualStop(
  reason: string,
  parts: readonly AssistantPart[],
  usage: RequestUsage | undefined,
): string {
  if (isUnusableStop(reason) || callsOf(parts).length) throw discardedReplyError(reason, usage);
  return `The reply ended with the reason ${reason}.`;
}

export function discardedReplyError(reason: string, usage?: RequestUsage): ModelError {
  const message = `ended its reply with the reason ${reason}, so the reply was discarded and none of its calls ran.`;
  return new ModelError(message, { retryable: true, usage });
}

/**
 * `stopped` is why the reply ended early, if it did. Otherwise the parts decide, since servers name a normal
 * end in different ways.
 */
export function finishReasonOf(
  parts: readonly AssistantPart[],
  stopped: FinishReason | undefined,
): FinishReason {
  return stopped ?? (parts.some((part) => part.type === 'tool-call') ? 'tool_calls' : 'stop');
}
