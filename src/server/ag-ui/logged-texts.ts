/** Reads from the log again what a response has sent and then let go of. */
import type { Client } from '../../client/types.js';
import { contentToText, messageIdOf } from '../chat/content.js';
import { type FollowPlan, loggedUpdates } from '../chat/follow.js';

/** The key of a call's arguments. The key of a message's content is the message's id. */
export const argumentsKey = (messageId: string, callId: string) => `${messageId} ${callId}`;

/** Returns the text for each of `keys`. */
export async function readLoggedTexts(
  client: Client,
  plan: FollowPlan,
  keys: ReadonlySet<string>,
): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  const note = (key: string, text: () => string) => keys.has(key) && texts.set(key, text());
  if (!keys.size) return texts;
  for await (const [turn, update] of loggedUpdates(client, plan)) {
    if (update.type === 'reply') {
      note(messageIdOf(turn, update.step), () => update.text);
      note(messageIdOf(turn, update.step, 'reasoning'), () => update.reasoning);
    } else if (update.type === 'call') {
      note(argumentsKey(messageIdOf(turn, update.step), update.callId), () => JSON.stringify(update.args));
    } else if (update.type === 'result') {
      // A retried run can log a second result for a call. The client is sent only the first.
      const id = messageIdOf(turn, update.callId);
      if (!texts.has(id)) note(id, () => contentToText(update.content));
    }
  }
  return texts;
}
