import { defaultPayloadConverter, type PayloadConverter, workflowInfo } from '@temporalio/workflow';

/**
 * Wraps `base` so that, in workflows of the given types, a payload that cannot be decoded reads as `undefined`.
 * Otherwise the converter would throw, and one malformed signal in a history would fail every later workflow task.
 */
export function lenientIn(
  types: readonly string[],
  base = defaultPayloadConverter as PayloadConverter,
): PayloadConverter {
  const fromPayload = (...args: Parameters<PayloadConverter['fromPayload']>) => {
    try {
      return base.fromPayload(...args);
    } catch (error) {
      if (types.includes(workflowInfo().workflowType)) return undefined;
      throw error;
    }
  };
  // A proxy is needed because the application's converter may have private state and more than the two required
  // methods.
  return new Proxy(base, {
    get(target, name) {
      const member = name === 'fromPayload' ? fromPayload : Reflect.get(target, name);
      return typeof member === 'function' ? member.bind(target) : member;
    },
  });
}
