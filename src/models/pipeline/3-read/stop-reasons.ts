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
 * Handles a stop reason that means neither a finished reply, a length limit nor a refusal. The reply may be
 * incomplete or invalid, so none of its calls may run: it is discarded, and the request can be retried. Text
 * with no calls is kept when the reason is merely unknown, and the result is then the warning to give.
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

/** `stopped` is why the reply ended early, if it did. Servers differ in what they say when it did not. */
export function finishReasonOf(
  parts: readonly AssistantPart[],
  stopped: FinishReason | undefined,
): FinishReason {
  return stopped ?? (parts.some((part) => part.type === 'tool-call') ? 'tool_calls' : 'stop');
}
