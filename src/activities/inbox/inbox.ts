/** Carries the messages that are sent to a run: from a signal to the inbox, and from the inbox to the transcript. */

import { sendSchema } from '../../agent/define/schemas.js';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { type Prompt, type UserMessage, userMessage } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { resolvePromptFiles } from '../../files/resolve-files.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import {
  addMessage,
  dueMessages,
  type InboxMessage,
  markMessage,
  messageRefusals,
  resumedMessages,
} from '../../store/records/inbox.js';
import { addRequesters } from '../../store/records/requesters.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { type ReceivedSignal, WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import type { StepContext } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { callUserCode } from '../user-code/errors.js';
import { wasRefusedAsLate } from './late-messages.js';
import { requeueIfFailed } from './redelivery.js';

/** Puts `send` signals in the run's inbox, in order. An invalid signal is logged as `message-refused`. */
export function receiveSignals(
  { store }: WorkerRuntime,
  token: AttemptToken,
  signals: readonly ReceivedSignal[],
): Promise<{ ended: true } | undefined> {
  return store.writeAs(token, async (writer) => {
    const { db, content, run } = writer;
    if (run.endedAt || run.attributes.compensation) return { ended: true };
    for (const { signal, fallbackId } of signals) {
      let sent: ReturnType<typeof sendSchema.parse>;
      try {
        if (run.attributes.flow)
          throw new PerdureError('invalid_input', 'A flow takes no messages. It can ask a question.');
        // The client leaves a large message in the store, and signals `{ id, ref }`.
        const payload =
          isObject(signal) && typeof signal.ref === 'string' ? await content.get(db, signal.ref) : signal;
        sent = parseOrThrow(sendSchema, encodeValue(payload, 'The message'), 'The message', 'invalid_input');
        if (sent.requester) await addRequesters(writer, [sent.requester]);
      } catch (error) {
        if (!(error instanceof PerdureError) || WORKER_FAULT_CODES.includes(error.code)) throw error;
        const messageId =
          isObject(signal) && typeof signal.id === 'string' ? clip(signal.id, 200) : undefined;
        await writer.emitOnce(fallbackId, {
          type: 'message-refused',
          messageId,
          reason: clip(error.message, 2000),
        });
        continue;
      }
      if (sent.id != null && (await wasRefusedAsLate(writer, sent.id))) continue;
      if (sent.id != null) await requeueIfFailed(writer, sent.id);
      const mode = run.attributes.conversation ? (sent.mode ?? 'queue') : 'steer';
      await addMessage(writer, { id: sent.id ?? fallbackId, prompt: sent.prompt, mode });
    }
    return undefined;
  });
}

/** A message from the inbox, ready for the transcript, in it already, or with the reason why it was rejected. */
type PreparedMessage = InboxMessage & ({ message: UserMessage } | { isResumed: true } | { refusal: string });

/**
 * Resolves the files of the messages that this step must read, and runs the `onMessage` hooks on each message. If
 * that fails for a turn's own message, this function throws. A steering message is only rejected, and the run goes
 * on.
 */
export async function prepareMessages({ worker, run, agent, ctx }: StepContext): Promise<PreparedMessage[]> {
  const { store } = worker;
  const prepared: PreparedMessage[] = [];
  for (const entry of run.attributes.messageCount ? await store.read((db) => dueMessages(db, run.id)) : []) {
    if (await store.read((db) => resumedMessages.read(db, run.id, entry.id))) {
      prepared.push({ ...entry, isResumed: true });
      continue;
    }
    const { prompt } = await store.read((db) => store.content.get<{ prompt: Prompt }>(db, entry.prompt));
    try {
      const message = userMessage(await resolvePromptFiles(prompt, worker.downloads, ctx.signal));
      for (const { name, onMessage } of agent.capabilities) {
        if (!onMessage) continue;
        await callUserCode(`The onMessage hook of capability "${name}"`, ctx.signal, () =>
          onMessage(structuredClone(message), ctx),
        );
      }
      prepared.push({ ...entry, message });
    } catch (error) {
      if (entry.turn !== null || ctx.signal.aborted) throw error;
      prepared.push({ ...entry, refusal: clip(messageOf(error), 2000) });
    }
  }
  return prepared;
}

/** Marks prepared messages as read or rejected, and returns those that go into the transcript. */
export async function markRead(
  writer: RunWriter,
  step: number,
  prepared: readonly PreparedMessage[],
): Promise<UserMessage[]> {
  const { run } = writer;
  for (const entry of prepared) {
    const messageId = entry.id;
    if ('refusal' in entry) {
      await markMessage(writer, messageId, { unread: 0 });
      await messageRefusals.write(writer, messageId, entry.refusal);
      await writer.emit({ type: 'message-refused', messageId, reason: entry.refusal });
    } else {
      await markMessage(writer, messageId, {
        unread: 0,
        turn: entry.turn ?? run.attributes.turn?.number ?? 0,
      });
      await writer.emit({ type: 'message-read', messageId, step });
    }
  }
  return prepared.flatMap((entry) => ('message' in entry ? entry.message : []));
}
