import { randomUUID } from 'node:crypto';
import { refuseLateMessage, wasRefusedAsLate } from '../activities/inbox/late-messages.js';
import { redeliveryOf, requeueIfFailed } from '../activities/inbox/redelivery.js';
import { sendSchema } from '../agent/define/schemas.js';
import { type Failure, PerdureError, RunError } from '../agent/types/errors.js';
import { canonicalJson, isObject, type Json } from '../agent/types/json.js';
import type { Prompt } from '../agent/types/messages.js';
import { toUsage } from '../agent/types/usage.js';
import { hasEnded } from '../agent/types/waits.js';
import { encodeValue } from '../schema/encode-value.js';
import { countOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { putPinned } from '../store/content/pins.js';
import { findMessage, type InboxMessage, messageRefusals, turnResults } from '../store/records/inbox.js';
import { findRun, isCompensating, type RunRecord, readEnding } from '../store/records/runs.js';
import type { Db } from '../store/tables.js';
import { finish, INLINE_BYTES, interrupt, send } from '../workflows/definitions.js';
import { Follower } from './follow.js';
import type { RunLookup } from './run-lookup.js';
import type { Run, SentMessage, TurnResult } from './types.js';

export type OutgoingMessage = SentMessage & { id: string };

export function toMessage(given: Prompt | SentMessage): OutgoingMessage {
  const message = encodeValue(isObject(given) ? given : { prompt: given }, 'The message', { exact: true });
  const { id, prompt, mode, requester } = parseOrThrow(sendSchema, message, 'The message', 'invalid_input');
  return {
    id: id ?? `m_${randomUUID()}`,
    prompt,
    mode: mode ?? undefined,
    requester: requester ?? undefined,
  };
}

/** Resolves once the run has the message, or Temporal has it for the run. */
export async function postMessage(lookup: RunLookup, runId: string, message: OutgoingMessage): Promise<void> {
  const { store, temporal } = lookup;
  const isDelivered = () => store.read((db) => findOwnMessage(lookup, db, runId, message));
  const known = await isDelivered();
  const run = await store.read((db) => findRun(db, runId));
  if (known && !(run && (await needsWaking(lookup, run, known)))) return;
  if (run?.attributes.flow)
    throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
  // Temporal is asked whether the run exists only if the store has no record of it.
  if (!run) await lookup.locate(runId);
  else if (run.attributes.hasLateRefusals && !isEnding(run)) await repeatRefusal(lookup, runId, message);

  const isInline = Buffer.byteLength(JSON.stringify(message)) <= INLINE_BYTES;
  const payload = isInline
    ? message
    : {
        id: message.id,
        ref: await store.write((db) => putPinned(db, store.content, `run:${runId}`, message)),
      };
  if (!isEnding(run) && (await temporal.signal(runId, send.name, payload))) {
    // The run may have begun to end while the signal was on its way.
    if (!isEnding(await store.read((db) => findRun(db, runId)))) return;
  }
  await refuseIfClosing(lookup, runId, message);
  const { state, error } = (await lookup.locate(runId)).summary;
  if (!(await isDelivered())) throw unreadError(runId, state, error);
}

/**
 * Handles a message that the run has been sent before. If its turn has failed, it is put back into the queue here, and not
 * only when the signal arrives, so that the sender does not read the old failure. Returns true if the run must be told.
 */
async function needsWaking({ store }: RunLookup, run: RunRecord, known: InboxMessage): Promise<boolean> {
  if (await store.read((db) => redeliveryOf(db, run, known))) {
    await store.writeRun(run.id, (writer) => requeueIfFailed(writer, known.id));
    return true;
  }
  // An earlier sender may have put it back, and then failed to signal.
  return known.turn === null && known.unread === 1 && run.attributes.turn?.open === false && !isEnding(run);
}

function isEnding(run: RunRecord | undefined): boolean {
  return Boolean(run?.endedAt ?? run?.attributes.closing ?? run?.attributes.compensation);
}

/** Logs a refusal and throws, if the run's `onRunEnd` hooks are running and its inbox lacks the message. */
async function refuseIfClosing({ store }: RunLookup, runId: string, { id }: OutgoingMessage): Promise<void> {
  const run = await store.read((db) => findRun(db, runId));
  if (run && isCompensating(run) && !(await store.read((db) => findMessage(db, runId, id))))
    throw new PerdureError('run_ended', `Run "${runId}" is being compensated, and takes no messages.`);
  if (!run?.attributes.closing) return;
  const refused = await store.writeRun(runId, async (writer) => {
    if (!writer.run.attributes.closing || (await findMessage(writer.db, runId, id))) return false;
    await refuseLateMessage(writer, id);
    return true;
  });
  if (refused) throw new PerdureError('run_ended', `Run "${runId}" is ending, and has not read the message.`);
}

/** A run can go on after it has refused a message as late, and it would then drop that message in silence. */
async function repeatRefusal({ store }: RunLookup, runId: string, { id }: OutgoingMessage): Promise<void> {
  if (!(await store.writeRun(runId, (writer) => wasRefusedAsLate(writer, id)))) return;
  throw new PerdureError(
    'invalid_input',
    `Run "${runId}" refused message "${id}" as it was about to end, and has since gone on. Send it under a new id.`,
  );
}

/** Waits for the end of the turn that takes a message. */
export async function awaitAnswer(
  lookup: RunLookup,
  runId: string,
  message: OutgoingMessage,
  signal?: AbortSignal,
): Promise<TurnResult> {
  const follower = new Follower(lookup, runId);
  for (;;) {
    const { lastEvent } = await follower.position();
    const answer = await lookup.store.read((db) => answerTo(lookup, db, runId, message));
    if (answer) return answer;
    await follower.pause(lastEvent, signal);
  }
}

async function answerTo(
  lookup: RunLookup,
  db: Db,
  runId: string,
  message: OutgoingMessage,
): Promise<TurnResult | undefined> {
  // The run is read first. If it has ended, nothing that is read afterwards can still change.
  const run = await findRun(db, runId);
  if (!run) return undefined;
  const messageId = message.id;
  const { turn = null, unread: waiting = 1 } = (await findOwnMessage(lookup, db, runId, message)) ?? {};
  if (turn === null && !waiting) {
    const reason = await messageRefusals.read(db, runId, messageId);
    throw new PerdureError('invalid_input', `Run "${runId}" refused the message: ${reason}`);
  }
  const ofTurn = turn ? await turnResults.read(db, runId, turn) : undefined;
  const ending = ofTurn ?? (run.endedAt ? await readEnding(db, runId) : undefined);
  if (!ending) {
    if (run.attributes.flow)
      throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
    return undefined;
  }
  const usage = ofTurn?.usage ?? toUsage(run.usage);
  if (turn === null) throw unreadError(runId, run.state, ending.failure);
  if (ending.failure) throw new RunError(runId, ending.failure, usage);
  return { output: ending.output, usage, messageId, turn };
}

/**
 * Finds a message in the run's inbox. Throws if a different message has the id, because the sender would get that
 * message's answer.
 */
async function findOwnMessage({ store }: RunLookup, db: Db, runId: string, { id, prompt }: OutgoingMessage) {
  const inboxMessage = await findMessage(db, runId, id);
  const stored = inboxMessage && (await store.content.get<{ prompt: Json }>(db, inboxMessage.prompt));
  if (!stored || canonicalJson(stored.prompt) === canonicalJson(prompt)) return inboxMessage;
  throw new PerdureError(
    'run_conflict',
    `Run "${runId}" has a different message with the id "${id}". Use another id.`,
  );
}

function unreadError(runId: string, state: string, failure?: Failure): PerdureError {
  const why = state === 'failed' ? ` ${failure?.message}` : '';
  return new PerdureError(
    'run_ended',
    `Run "${runId}" has ended (${state}), and has not read the message.${why}`,
  );
}

type InterruptOptions = NonNullable<Parameters<Run['interrupt']>[0]>;
const interruptOptionsSchema = optionsSchema<InterruptOptions>({ turn: countOption });

export async function interruptTurn(
  lookup: RunLookup,
  runId: string,
  options: InterruptOptions = {},
): Promise<number | undefined> {
  parseOrThrow(interruptOptionsSchema, options, 'interrupt');
  const { turn, idle } = (await conversationOf(lookup, runId, 'interrupt')) ?? { idle: true };
  if (idle || turn !== (options.turn ?? turn)) return undefined;
  return (await lookup.temporal.signal(runId, interrupt.name, { turn })) ? turn : undefined;
}

export async function finishConversation(lookup: RunLookup, runId: string): Promise<void> {
  if (await conversationOf(lookup, runId, 'finish')) await lookup.temporal.signal(runId, finish.name, {});
}

/** The state of a conversation, or undefined once it has ended. Throws if the run is not a conversation. */
async function conversationOf(lookup: RunLookup, runId: string, verb: string) {
  const { conversation, state } = (await lookup.locateRecorded(runId)).summary;
  if (conversation) return hasEnded(state) ? undefined : conversation;
  throw new PerdureError(
    'invalid_input',
    `Run "${runId}" is no conversation, so there is none to ${verb}. It can be cancelled.`,
  );
}
