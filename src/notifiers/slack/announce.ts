/**
 * Posts a wait's messages, and keeps them up to date.
 *
 * Slack has no idempotency key. So a message is recorded before it is posted, and again with its timestamp afterwards. A
 * record with no timestamp is in doubt: the post is under way, or its worker has died, or its answer was lost. Such a
 * message is looked for in the conversation's history, by the marker in its first block. A retry posts it again only if it
 * is not found, and an update waits until the post can no longer be under way.
 */
import type { WaitNotice } from '../../agent/define/capability.js';
import type { Wait } from '../../agent/types/waits.js';
import { Deliveries, type NoticeContext, REQUEST_TIMEOUT_MS, sendEach } from '../deliveries.js';
import { canDecide, type Directory, recipientsOf } from '../people.js';
import type { Person } from '../types.js';
import { RATE_LIMITED, type SlackApi, SlackRefusal } from './api.js';
import { followUpMessage, type Message, waitMessage } from './message.js';

export interface SlackApp {
  name: string;
  api: SlackApi;
  directory: Directory;
  hasLinks: boolean;
}

type Post = { to: string } & (
  | { state: 'posting'; since: number }
  | { state: 'posted'; channel: string; ts: string }
  | { state: 'refused' | 'replied' }
);
type Posted = Extract<Post, { state: 'posted' }>;

const POSTING_MS = REQUEST_TIMEOUT_MS + 5000;
/** Allows for a difference between the worker's clock and Slack's. */
const CLOCK_SKEW_MS = 60_000;
/** After these errors, no later attempt could update the message. */
const GONE = [
  'message_not_found',
  'channel_not_found',
  'cant_update_message',
  'edit_window_closed',
  'is_inactive',
];

const slackIdsOf = (people: Person[]) => people.flatMap(({ slackId }) => slackId ?? []);

/** Tells a channel of a wait or, if there is no channel, each person who can decide it. */
export async function announce(
  app: SlackApp,
  wait: Wait,
  ctx: NoticeContext & WaitNotice,
  channel: string | undefined,
): Promise<void> {
  const people = await app.directory(ctx.tenant);
  const deciders = channel ? people.filter((person) => canDecide(person, wait)) : recipientsOf(wait, people);
  // The groups that a wait escalates to may not be in the channel.
  const isEscalatedTo = ({ groups }: Person) =>
    groups?.some((group) => wait.quorum?.escalatedTo?.includes(group));
  const destinations = channel
    ? [channel, ...slackIdsOf(deciders.filter(isEscalatedTo))]
    : slackIdsOf(deciders);
  const deliveries = new Deliveries<Post>(app.name, wait, ctx);
  const posts = await deliveries.read();

  await sendEach(destinations, ctx.signal, async (to) => {
    const id = deliveries.idFor(to);
    const earlier = posts.get(id);
    if (earlier?.state === 'posted' || earlier?.state === 'replied') return;
    const found = earlier?.state === 'posting' && (await findInHistory(app, id, earlier));
    if (found) return deliveries.write(id, found);

    const mentions = to === channel ? slackIdsOf(deciders) : [];
    const parent = [...posts.values()].find(
      (each): each is Posted => each.state === 'posted' && each.to === to,
    );
    if (parent && ctx.cause !== 'opened' && !earlier) {
      await post(app, parent.channel, followUpMessage(ctx.cause === 'escalated', mentions), parent.ts);
      return deliveries.write(id, { state: 'replied', to });
    }

    await deliveries.write(id, { state: 'posting', to, since: Date.now() });
    try {
      // Once this attempt has been given up, nothing would tell an update to wait for its message.
      ctx.signal.throwIfAborted();
      const message = waitMessage(wait, { tenant: ctx.tenant, hasLinks: app.hasLinks, marker: id, mentions });
      const { channel = to, ts = '' } = await post(app, to, message);
      await deliveries.write(id, { state: 'posted', to, channel, ts });
    } catch (error) {
      if (error instanceof SlackRefusal) await deliveries.write(id, { state: 'refused', to });
      throw error;
    }
  });
}

/** Makes each of a wait's messages show the wait as it is now. */
export async function updateMessages(app: SlackApp, wait: Wait, ctx: NoticeContext): Promise<void> {
  const deliveries = new Deliveries<Post>(app.name, wait, ctx);
  await sendEach([...(await deliveries.read())], ctx.signal, async ([id, recorded]) => {
    const posted = recorded.state === 'posting' ? await findInHistory(app, id, recorded) : recorded;
    if (!posted && recorded.state === 'posting' && Date.now() < recorded.since + POSTING_MS)
      throw new Error(`A message about wait "${wait.id}" may still be on its way to Slack.`);
    if (posted?.state !== 'posted') return;
    if (posted !== recorded) await deliveries.write(id, posted);
    await update(app, posted, waitMessage(wait, { tenant: ctx.tenant, hasLinks: app.hasLinks, marker: id }));
  });
}

function post({ api }: SlackApp, channel: string, message: Message, parent?: string) {
  const thread = parent ? { thread_ts: parent, reply_broadcast: true } : {};
  return api('chat.postMessage', ({ chat }) =>
    chat.postMessage({
      channel,
      ...message,
      ...thread,
      mrkdwn: false,
      unfurl_links: false,
      unfurl_media: false,
    }),
  );
}

export async function update(
  { api }: SlackApp,
  { channel, ts }: Pick<Posted, 'channel' | 'ts'>,
  message: Message,
) {
  await api('chat.update', ({ chat }) => chat.update({ channel, ts, ...message })).catch((error) => {
    if (!(error instanceof SlackRefusal && GONE.includes(error.reason))) throw error;
  });
}

/** Finds nothing if the app lacks the scopes to read the conversation. */
async function findInHistory(
  { api }: SlackApp,
  marker: string,
  { to, since }: { to: string; since: number },
): Promise<Posted | undefined> {
  try {
    const direct = /^[UW]/.test(to)
      ? await api('conversations.open', ({ conversations }) => conversations.open({ users: to }))
      : undefined;
    const channel = direct?.channel?.id ?? to;
    const [oldest, latest] = [since - CLOCK_SKEW_MS, since + POSTING_MS + CLOCK_SKEW_MS].map((ms) =>
      (ms / 1000).toFixed(6),
    );
    const { messages = [] } = await api('conversations.history', ({ conversations }) =>
      conversations.history({ channel, oldest, latest, limit: 200 }),
    );
    const ts = messages.find(({ blocks }) => blocks?.[0]?.block_id?.startsWith(marker))?.ts;
    return ts ? { state: 'posted', to, channel, ts } : undefined;
  } catch (error) {
    if (error instanceof SlackRefusal && error.reason !== RATE_LIMITED) return undefined;
    throw error;
  }
}
