/**
 * Refuses the messages that reach a run while its `onRunEnd` hooks are running.
 *
 * The workflow sees no signals until those hooks have returned, and by then the run's event log has closed. So the
 * worker marks the run as closing before it calls the hooks, and the client that posts a message logs the refusal.
 */
import type { RunWriter } from '../../store/records/run-writer.js';

const RUN_IS_ENDING = 'The run was already ending when the message arrived.';

export function refuseLateMessage(writer: RunWriter, messageId: string): Promise<void> {
  writer.run.attributes.hasLateRefusals = true;
  const event = { type: 'message-refused', messageId, reason: RUN_IS_ENDING } as const;
  return writer.emitOnce(refusalId(writer, messageId), event);
}

/**
 * If the worker dies in a hook, the workflow may see the signal after all. The message must then stay refused,
 * because its sender has already been told so.
 */
export async function wasRefusedAsLate(writer: RunWriter, messageId: string): Promise<boolean> {
  return Boolean(writer.run.attributes.hasLateRefusals) && writer.hasEmitted(refusalId(writer, messageId));
}

/** The epoch is part of the id, so that the same message can be sent again after a retry. */
function refusalId({ run }: RunWriter, messageId: string): string {
  return `late message/${run.attributes.epoch ?? 0}/${messageId}`;
}
