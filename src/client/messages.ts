import { randomUUID } from 'node:crypto';
import { sendSchema } from '../agent/define/schemas.js';
import { type Failure, PerdureError, RunError } from '../agent/types/errors.js';
import { canonicalJson, isObject, type Json } from '../agent/types/json.js';
import type { Prompt } from '../agent/types/messages.js';
import { toUsage } from '../agent/types/usage.js';
import { hasEnded } from '../agent/types/waits.js';
import { encodeValue } from '../schema/encode-value.js';
import { countOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { putPinned } from '../store/content/pins.js';
import { findMessage } from '../store/records/inbox.js';
import { keys, readWork } from '../store/records/journal.js';
import { findRun, readEnding } from '../store/records/runs.js';
import type { Db } from '../store/tables.js';
import { finish, INLINE_BYTES, interrupt, send } from '../workflows/definitions.js';
import { Follower } from './follow.js';
import type { RunLookup } from './run-lookup.js';
import type { Run, SentMessage, TurnResult } from './types.js';

export type Outgoing = SentMessage & { id: string };

export function toMessage(given: Prompt | SentMessage): Outgoing {
  const message = encodeValue(isObject(given) ? given : { prompt: given }, 'The message', { exact: true });
  const { id, prompt, mode } = parseOrThrow(sendSchema, message, 'The message', 'invalid_input');
  return { id: id ?? `m_${randomUUID()}`, prompt, mode: mode ?? undefined };
}

/** Resolves once the run has the message, or Temporal has it for the run. */
export async function postMessage(lookup: RunLookup, runId: string, message: Outgoing): Promise<void> {
  const { store, temporal } = lookup;
  const had = () => store.read((db) => findOwnLetter(lookup, db, runId, message));
  if (await had()) return;
  const run = await store.read((db) => findRun(db, runId));
  if (run?.attributes.flow)
    throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
  // Only a run that the store lacks is worth asking Temporal about first.
  if (!run) await lookup.locate(runId);

  const fits = Buffer.byteLength(JSON.stringify(message)) <= INLINE_BYTES;
  const payload = fits
    ? message
    : {
        id: message.id,
        ref: await store.write((db) => putPinned(db, store.content, `run:${runId}`, message)),
      };
  if (!run?.endedAt && (await temporal.signal(runId, send.name, payload))) return;
  if (await had()) return;
  const { state, error } = (await lookup.locate(runId)).summary;
  throw unread(runId, state, error);
}

/** Waits for the end of the turn that takes a message. */
export async function awaitAnswer(
  lookup: RunLookup,
  runId: string,
  message: Outgoing,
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
  message: Outgoing,
): Promise<TurnResult | undefined> {
  // The run is read first, so that if it has ended, the rest is final.
  const run = await findRun(db, runId);
  if (!run) return undefined;
  const messageId = message.id;
  const { turn = null, unread: waiting = 1 } = (await findOwnLetter(lookup, db, runId, message)) ?? {};
  if (turn === null && !waiting) {
    const { result: reason } = await readWork(db, runId, keys.refusal(messageId));
    throw new PerdureError('invalid_input', `Run "${runId}" refused the message: ${reason}`);
  }
  const ofTurn = turn ? (await readWork(db, runId, keys.turn(turn))).result : undefined;
  const ending = ofTurn ?? (run.endedAt ? await readEnding(db, runId) : undefined);
  if (!ending) {
    if (run.attributes.flow)
      throw new PerdureError('invalid_input', `Run "${runId}" is a flow, and takes no messages.`);
    return undefined;
  }
  const usage = ofTurn?.usage ?? toUsage(run.usage);
  if (turn === null) throw unread(runId, run.state, ending.failure);
  if (ending.failure) throw new RunError(runId, ending.failure, usage);
  return { output: ending.output, usage, messageId, turn };
}

/** Throws when the id belongs to another message, since its sender would take that one's answer for its own. */
async function findOwnLetter({ store }: RunLookup, db: Db, runId: string, { id, prompt }: Outgoing) {
  const letter = await findMessage(db, runId, id);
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

/** Gives nothing once it has ended. */
async function conversationOf(lookup: RunLookup, runId: string, verb: string) {
  const { conversation, state } = (await lookup.locateRecorded(runId)).summary;
  if (conversation) return hasEnded(state) ? undefined : conversation;
  throw new PerdureError(
    'invalid_input',
    `Run "${runId}" is no conversation, so there is none to ${verb}. It can be cancelled.`,
  );
}
