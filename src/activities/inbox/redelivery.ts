/**
 * A message whose id is sent again is normally ignored, and its sender gets the first answer. But if the message's turn
 * failed because a provider or a tool server did, there is no answer, and the message goes back into the queue.
 *
 * - If the turn got no reply at all, the message was taken out of the transcript, and a new turn reads it again.
 * - Otherwise the message and the turn's calls are in the transcript. A new turn goes on from there, and repeats no call.
 *   That is possible only until another turn has begun.
 */

import type { ErrorCode } from '../../agent/types/errors.js';
import type { Prompt } from '../../agent/types/messages.js';
import {
  findMessage,
  type InboxMessage,
  markMessage,
  resumedMessages,
  turnResults,
} from '../../store/records/inbox.js';
import { replies } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

const TRANSIENT_FAILURES: readonly ErrorCode[] = ['model_failed', 'toolset_failed'];

/** Says how a message could be answered again, or returns undefined if it is not to be. */
export async function redeliveryOf(
  db: Db,
  run: RunRecord,
  { turn, unread }: InboxMessage,
): Promise<'read again' | 'go on' | undefined> {
  if (!turn || unread || run.endedAt || run.attributes.closing) return undefined;
  const result = await turnResults.read(db, run.id, turn);
  if (!result?.failure || !TRANSIENT_FAILURES.includes(result.failure.code)) return undefined;
  const latest = run.attributes.turn;
  if (latest?.number !== turn) return result.messagesDropped && 'read again';
  return (await replies.read(db, run.id, latest.firstStep)).result ? 'go on' : 'read again';
}

/** Puts the message with this id back into the queue, if its turn failed in a way that allows that. */
export async function requeueIfFailed(writer: RunWriter, id: string): Promise<void> {
  const { db, run } = writer;
  const message = await findMessage(db, run.id, id);
  const how = message && (await redeliveryOf(db, run, message));
  if (!how) return;
  const { prompt } = await writer.content.get<{ prompt: Prompt }>(db, message.prompt);
  await writer.emit({ type: 'message-received', messageId: id, mode: 'queue', prompt });
  await markMessage(writer, id, { turn: null, unread: 1 });
  if (how === 'go on') await resumedMessages.write(writer, id, true);
}
