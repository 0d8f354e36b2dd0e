/**
 * Records what was sent in each model request. Messages are stored as references into the transcript, not as
 * copies.
 */
import type { Message } from '../../agent/types/messages.js';
import type { ModelRequest, ToolSpec } from '../../agent/types/model.js';
import { repairTranscript } from '../../agent/types/repair-transcript.js';
import type { Db } from '../tables.js';
import type { Content } from './content.js';

/** A range of the transcript, or the hash of a message that is not in the transcript. */
type MessageRef = [start: number, end: number] | string;

interface StoredRequest extends Omit<ModelRequest, 'messages' | 'tools'> {
  /**
   * The hash of the tools. They have a blob of their own, since they change less often than the instructions.
   */
  tools: string;
  /** Left out if the model was sent the transcript unchanged. */
  messages?: MessageRef[];
}

/**
 * Stores a request, and returns its hash.
 *
 * @param transcript The transcript that the messages were made from. Pass it if they may differ from it.
 */
export async function recordModelRequest(
  db: Db,
  content: Content,
  { messages, tools, ...rest }: ModelRequest,
  transcript?: readonly Message[],
): Promise<string> {
  const stored: StoredRequest = { ...rest, tools: await content.put(db, { tools }) };
  if (!transcript) return content.put(db, stored);

  const indexes = new Map(transcript.map((message, index) => [message, index]));
  const refs: MessageRef[] = [];
  let next = 0;
  for (const message of messages) {
    const equalsNext = () => JSON.stringify(message) === JSON.stringify(transcript[next]);
    const index =
      transcript[next] === message ? next : (indexes.get(message) ?? (equalsNext() ? next : undefined));
    const last = refs.at(-1);
    if (index === undefined) refs.push(await content.put(db, message));
    else if (Array.isArray(last) && last[1] === index) last[1]++;
    else refs.push([index, index + 1]);
    next = (index ?? next) + 1;
  }
  return content.put(db, { ...stored, messages: refs });
}

/**
 * Rebuilds a stored request.
 *
 * @param base The head of the transcript when the request was made.
 */
export async function readModelRequest(
  db: Db,
  content: Content,
  blob: string,
  base: string | null,
): Promise<ModelRequest> {
  const { messages: refs, tools, ...rest } = await content.get<StoredRequest>(db, blob);
  const transcript = await content.transcript(db, base);
  const messages = refs ? [] : repairTranscript(transcript);
  for (const ref of refs ?? []) {
    messages.push(
      ...(typeof ref === 'string' ? [await content.get<Message>(db, ref)] : transcript.slice(...ref)),
    );
  }
  return { ...rest, messages, ...(await content.get<{ tools: ToolSpec[] }>(db, tools)) };
}
