import { defaultPayloadConverter, type PayloadConverter, workflowInfo } from '@temporalio/workflow';

/**
 * Like `base`, except that in workflows of these types a payload which cannot be decoded reads as `undefined`.
 * A converter throws, and one such signal in a history would then fail every workflow task for good.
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
  // A host's converter may have more methods than the two that are required, and private state.
  return new Proxy(base, {
    get(target, name) {
      const member = name === 'fromPayload' ? fromPayload : Reflect.get(target, name);
      return typeof member === 'function' ? member.bind(target) : member;
    },
  });
}
