/** What each model request was sent, kept as references into the transcript and not as a copy of it. */
import type { Message } from '../../agent/types/messages.js';
import type { ModelRequest, ToolSpec } from '../../agent/types/model.js';
import { repairTranscript } from '../../agent/types/repair-transcript.js';
import type { Db } from '../tables.js';
import type { Content } from './content.js';

/** A stretch of the transcript, or the blob of a message that is not in it. */
type MessageRef = [start: number, end: number] | string;

interface StoredRequest extends Omit<ModelRequest, 'messages' | 'tools'> {
  /** A blob of its own, since tools seldom change while instructions may. */
  tools: string;
  /** Left out when the model was sent the transcript as it stood. */
  messages?: MessageRef[];
}

/** @param transcript What the messages were made from, if anything may have changed them. */
export async function recordModelRequest(
  db: Db,
  content: Content,
  { messages, tools, ...rest }: ModelRequest,
  transcript?: readonly Message[],
): Promise<string> {
  const sent: StoredRequest = { ...rest, tools: await content.put(db, { tools }) };
  if (!transcript) return content.put(db, sent);

  const places = new Map(transcript.map((message, place) => [message, place]));
  const pieces: MessageRef[] = [];
  let next = 0;
  for (const message of messages) {
    const copied = () => JSON.stringify(message) === JSON.stringify(transcript[next]);
    const place =
      transcript[next] === message ? next : (places.get(message) ?? (copied() ? next : undefined));
    const last = pieces.at(-1);
    if (place === undefined) pieces.push(await content.put(db, message));
    else if (Array.isArray(last) && last[1] === place) last[1]++;
    else pieces.push([place, place + 1]);
    next = (place ?? next) + 1;
  }
  return content.put(db, { ...sent, messages: pieces });
}

/** @param base The head of the transcript that the request was about. */
export async function readModelRequest(
  db: Db,
  content: Content,
  blob: string,
  base: string | null,
): Promise<ModelRequest> {
  const { messages: pieces, tools, ...rest } = await content.get<StoredRequest>(db, blob);
  const transcript = await content.transcript(db, base);
  const messages = pieces ? [] : repairTranscript(transcript);
  for (const piece of pieces ?? []) {
    messages.push(
      ...(typeof piece === 'string' ? [await content.get<Message>(db, piece)] : transcript.slice(...piece)),
    );
  }
  return { ...rest, messages, ...(await content.get<{ tools: ToolSpec[] }>(db, tools)) };
}
