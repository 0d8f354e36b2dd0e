import { randomUUID } from 'node:crypto';
import { checkCount, checkOptions } from '../agent/define/options.js';
import { parseShape, sendShape } from '../agent/define/schemas.js';
import { type Failure, PerdureError, RunError } from '../agent/types/errors.js';
import { canonicalJson, isObject, type Json } from '../agent/types/json.js';
import type { Prompt } from '../agent/types/messages.js';
import { toUsage } from '../agent/types/usage.js';
import { hasEnded } from '../agent/types/waits.js';
import { encodeValue } from '../schema/encode-value.js';
import { putHeld } from '../store/content/pins.js';
import { findLetter } from '../store/records/inbox.js';
import { keys, readWork } from '../store/records/journal.js';
import { findRun, readEnding } from '../store/records/runs.js';
import type { Db } from '../store/tables.js';
import { finish, INLINE_BYTES, interrupt, send } from '../workflows/definitions.js';
import { Follower } from './follow.js';
import type { Directory } from './run-lookup.js';
import type { SentMessage, TurnResult } from './types.js';

export type Outgoing = SentMessage & { id: string };

export function toMessage(given: Prompt | SentMessage): Outgoing {
  const message = encodeValue(isObject(given) ? given : { prompt: given }, 'The message', { exact: true });
  const { id, prompt, mode } = parseShape(sendShape, message, 'The message', 'invalid_input');
  return { id: id ?? `m_${randomUUID()}`, prompt, mode: mode ?? undefined };
}

/** Resolves once the run has the message, or Temporal has it for the run. */
export async function postMessage(directory: Directory, runId: string, message: Outgoing): Promise<void> {
  const { store, temporal } = directory;
  const had = () => store.read((db) => findOwnLetter(directory, db, runId, message));
  if (await had()) return;
  const run = await store.read((db) => findRun(db, runId));
  if (run?.facts.flow)
    throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
  // Only a run that the store lacks is worth asking Temporal about first.
  if (!run) await directory.locate(runId);

  const fits = Buffer.byteLength(JSON.stringify(message)) <= INLINE_BYTES;
  const payload = fits
    ? message
    : { id: message.id, ref: await store.write((db) => putHeld(db, store.content, `run:${runId}`, message)) };
  if (!run?.endedAt && (await temporal.signal(runId, send.name, payload))) return;
  if (await had()) return;
  const { state, error } = (await directory.locate(runId)).summary;
  throw unread(runId, state, error);
}

/** Waits for the end of the turn that takes a message. */
export async function awaitAnswer(
  directory: Directory,
  runId: string,
  message: Outgoing,
  signal?: AbortSignal,
): Promise<TurnResult> {
  const follower = new Follower(directory, runId);
  for (;;) {
    const { lastEvent } = await follower.position();
    const answer = await directory.store.read((db) => answerTo(directory, db, runId, message));
    if (answer) return answer;
    await follower.pause(lastEvent, signal);
  }
}

async function answerTo(
  directory: Directory,
  db: Db,
  runId: string,
  message: Outgoing,
): Promise<TurnResult | undefined> {
  // The run is read first, so that if it has ended, the rest is final.
  const run = await findRun(db, runId);
  if (!run) return undefined;
  const messageId = message.id;
  const { turn = null, unread: waiting = 1 } = (await findOwnLetter(directory, db, runId, message)) ?? {};
  if (turn === null && !waiting) {
    const { result: reason } = await readWork(db, runId, keys.refusal(messageId));
    throw new PerdureError('invalid_input', `Run "${runId}" refused the message: ${reason}`);
  }
  const ofTurn = turn ? (await readWork(db, runId, keys.turn(turn))).result : undefined;
  const ending = ofTurn ?? (run.endedAt ? await readEnding(db, runId) : undefined);
  if (!ending) {
    if (run.facts.flow)
      throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
    return undefined;
  }
  const usage = ofTurn?.usage ?? toUsage(run.usage);
  if (turn === null) throw unread(runId, run.state, ending.failure);
  if (ending.failure) throw new RunError(runId, ending.failure, usage);
  return { output: ending.output, usage, messageId, turn };
}

/** Throws when the id belongs to another message, since its sender would take that one's answer for its own. */
async function findOwnLetter({ store }: Directory, db: Db, runId: string, { id, prompt }: Outgoing) {
  const letter = await findLetter(db, runId, id);
  const stored = letter && (await store.content.get<{ prompt: Json }>(db, letter.prompt));
  if (!stored || canonicalJson(stored.prompt) === canonicalJson(prompt)) return letter;
  throw new PerdureError(
    'run_conflict',
    `Run "${runId}" has a different message with the id "${id}". Use another id.`,
  );
}

function unread(runId: string, state: string, failure?: Failure): PerdureError {
  const why = state === 'failed' ? ` ${failure?.message}` : '';
  return new PerdureError(
    'run_ended',
    `Run "${runId}" has ended (${state}), and has not read the message.${why}`,
  );
}

export async function interruptTurn(
  directory: Directory,
  runId: string,
  options: { turn?: number } = {},
): Promise<number | undefined> {
  checkOptions('interrupt', options, ['turn']);
  checkCount('turn', options.turn);
  const { turn, idle } = (await conversationOf(directory, runId, 'interrupt')) ?? { idle: true };
  if (idle || turn !== (options.turn ?? turn)) return undefined;
  return (await directory.temporal.signal(runId, interrupt.name, { turn })) ? turn : undefined;
}

export async function finishConversation(directory: Directory, runId: string): Promise<void> {
  if (await conversationOf(directory, runId, 'finish'))
    await directory.temporal.signal(runId, finish.name, {});
}

/** Gives nothing once it has ended. */
async function conversationOf(directory: Directory, runId: string, verb: string) {
  const { conversation, state } = (await directory.locateRecorded(runId)).summary;
  if (conversation) return hasEnded(state) ? undefined : conversation;
  throw new PerdureError(
    'invalid_input',
    `Run "${runId}" is no conversation, so there is none to ${verb}. It can be cancelled.`,
  );
}
