import { messageOf } from '../../agent/types/errors.js';
import { redact } from '../../agent/types/text.js';

/**
 * Redacts secrets in the message and the stack of an error and of its causes. An `Error` is changed in place, because its
 * class and its identity decide what becomes of the call.
 */
export function redactThrown(
  thrown: unknown,
  secrets: readonly string[],
  seen = new Set<unknown>(),
): unknown {
  if (secrets.length === 0 || seen.has(thrown)) return thrown;
  if (!(thrown instanceof Error) || Object.isFrozen(thrown))
    return new Error(redact(messageOf(thrown), secrets));
  seen.add(thrown);
  const set = (name: string, value: unknown) =>
    Object.defineProperty(thrown, name, { value, writable: true, configurable: true });
  set('stack', thrown.stack && redact(thrown.stack, secrets));
  set('message', redact(String(thrown.message), secrets));
  if (thrown.cause !== undefined) set('cause', redactThrown(thrown.cause, secrets, seen));
  if (thrown instanceof AggregateError)
    thrown.errors = thrown.errors.map((error) => redactThrown(error, secrets, seen));
  return thrown;
}
