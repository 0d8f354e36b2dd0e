import type { Prompt } from '../../agent/types/messages.js';
import type { Usage } from '../../agent/types/usage.js';
import { hashOf } from '../content/packing.js';
import type { Db } from '../tables.js';
import { writeOnceRecord } from './journal.js';
import type { RunWriter } from './run-writer.js';
import type { RunEnding } from './runs.js';

/** The id of the prompt that a conversation was started with. No sender can use it. */
export const FIRST_MESSAGE = '';

export interface InboxMessage {
  id: string;
  /** The blob of `{ prompt }`. */
  prompt: string;
  /** The turn that has taken the message, or null if no turn has. It is 0 outside a conversation. */
  turn: number | null;
  /** 1 until a step has read the message, and then 0. */
  unread: number;
}

const COLUMNS = ['id', 'prompt', 'turn', 'unread'] as const;

/** Adds a message to a run's inbox. Does nothing if the inbox has a message with the same id. */
export async function addMessage(
  writer: RunWriter,
  { id, prompt, mode }: { id: string; prompt: Prompt; mode: 'queue' | 'steer' },
): Promise<void> {
  const { db, content, run } = writer;
  if (await findMessage(db, run.id, id)) return;
  run.attributes.messageCount = (run.attributes.messageCount ?? 0) + 1;
  const row = {
    run_id: run.id,
    id,
    position: run.attributes.messageCount,
    steer: Number(mode === 'steer'),
    unread: 1,
  };
  await db
    .insertInto('inbox')
    .values({ ...row, prompt: await content.put(db, { prompt }) })
    .execute();
  await writer.emit({ type: 'message-received', messageId: id, mode, prompt });
}

export function findMessage(db: Db, runId: string, id: string): Promise<InboxMessage | undefined> {
  return db
    .selectFrom('inbox')
    .select(COLUMNS)
    .where('run_id', '=', runId)
    .where('id', '=', id)
    .executeTakeFirst();
}

function selectUnread(db: Db, runId: string) {
  return db
    .selectFrom('inbox')
    .select(COLUMNS)
    .where('run_id', '=', runId)
    .where('unread', '=', 1)
    .orderBy('position');
}

/** The oldest message that no turn has taken. */
export function nextMessage(db: Db, runId: string): Promise<InboxMessage | undefined> {
  return selectUnread(db, runId).where('turn', 'is', null).limit(1).executeTakeFirst();
}

/**
 * Lists the messages for the next step: its turn's message, any that an interrupted turn left unread, and steering
 * messages.
 */
export function dueMessages(db: Db, runId: string): Promise<InboxMessage[]> {
  return selectUnread(db, runId)
    .where((row) => row.or([row('turn', 'is not', null), row('steer', '=', 1)]))
    .execute();
}

export async function markMessage(
  { db, run }: RunWriter,
  id: string,
  marks: Partial<Pick<InboxMessage, 'turn' | 'unread'>>,
): Promise<void> {
  await db.updateTable('inbox').set(marks).where('run_id', '=', run.id).where('id', '=', id).execute();
}

/** Why a message in the inbox could not be read, by the message's id. */
export const messageRefusals = writeOnceRecord<string, string>({
  prefix: 'refusal',
  suffixOf: (messageId) => hashOf(messageId),
  inheritedByFork: false,
});

/** Marks a message that is back in the queue although the transcript has it, so that it is not added again. */
export const resumedMessages = writeOnceRecord<string, true>({
  prefix: 'resumed',
  suffixOf: (messageId) => hashOf(messageId),
  inheritedByFork: false,
});

/**
 * How each turn of a conversation ended, by the turn's number. `messagesDropped` says that the turn got no reply, so
 * that its messages were taken out of the transcript.
 */
export const turnResults = writeOnceRecord<number, RunEnding & { usage: Usage; messagesDropped?: true }>({
  prefix: 'turn',
  suffixOf: (turn) => turn,
  inheritedByFork: false,
});
