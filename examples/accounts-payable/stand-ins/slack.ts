/** Stands in for Slack: the few methods of its Web API that the notifier calls, and people who click buttons. */
import { createHmac, randomBytes } from 'node:crypto';
import { listen } from './listen.js';
import { until } from './until.js';

/** A block, or an element of one. */
export interface Element {
  type: string;
  text?: string | Element;
  elements?: Element[];
  action_id?: string;
  value?: string;
  url?: string;
  user_id?: string;
}

export interface SlackMessage {
  channel: string;
  ts: string;
  text: string;
  blocks: Element[];
  thread_ts?: string;
  /** The one person who sees an ephemeral message. */
  user?: string;
}

export const elementsOf = (elements: Element[] = []): Element[] =>
  elements.flatMap((each) => [
    each,
    ...elementsOf(typeof each.text === 'object' ? [each.text] : each.elements),
  ]);

export const textOf = (message?: SlackMessage) =>
  elementsOf(message?.blocks)
    .flatMap(({ text }) => (typeof text === 'string' ? text : []))
    .join('\n');

/** A message's buttons, by their labels. */
export const buttonsOf = (message?: SlackMessage): Record<string, Element> =>
  Object.fromEntries(
    elementsOf(message?.blocks)
      .filter(({ type }) => type === 'button')
      .map((button) => [(button.text as Element).text, button]),
  );

function breaksLimits(blocks: Element[]): boolean {
  const isInvalid = ({ type, text, value = '' }: Element) =>
    (typeof text === 'string' && (text === '' || text.length > 3000)) ||
    (type === 'button' && (String((text as Element).text).length > 75 || value.length > 2000));
  return blocks.length > 50 || elementsOf(blocks).some(isInvalid);
}

type Fields = Record<string, string>;
type Intercept = (method: string, fields: Fields, answer: () => Response) => Response | Promise<Response>;

export async function startSlack() {
  const [token, signingSecret] = [`xoxb-${randomBytes(12).toString('hex')}`, randomBytes(16).toString('hex')];
  const messages: SlackMessage[] = [];
  const ephemeral: SlackMessage[] = [];
  const directChannel = (id: string) => id.replace(/^U/, 'DU');

  function call(method: string, { channel = '', users = '', ...fields }: Fields): object {
    const content = { text: fields.text ?? '', blocks: JSON.parse(fields.blocks ?? '[]') };
    if (breaksLimits(content.blocks)) return { ok: false, error: 'invalid_blocks' };
    const ts = (Date.now() / 1000).toFixed(3) + String(messages.length % 1000).padStart(3, '0');
    switch (method) {
      case 'chat.postMessage':
        messages.push({ channel: directChannel(channel), ts, thread_ts: fields.thread_ts, ...content });
        return { ok: true, channel: directChannel(channel), ts };
      case 'chat.postEphemeral':
        ephemeral.push({ channel, ts, user: fields.user, ...content });
        return { ok: true, message_ts: ts };
      case 'chat.update': {
        const found = messages.find((each) => each.channel === channel && each.ts === fields.ts);
        if (!found) return { ok: false, error: 'message_not_found' };
        return { ok: true, channel, ts: Object.assign(found, content).ts };
      }
      case 'conversations.open':
        return { ok: true, channel: { id: directChannel(users) } };
      case 'conversations.history': {
        const isInRange = (at: number) => at > Number(fields.oldest) && at < Number(fields.latest);
        return {
          ok: true,
          messages: messages.filter((each) => each.channel === channel && isInRange(+each.ts)),
        };
      }
      default:
        return { ok: false, error: 'unknown_method' };
    }
  }

  const server = await listen(async (request) => {
    if (request.headers.get('authorization') !== `Bearer ${token}`)
      return Response.json({ ok: false, error: 'invalid_auth' });
    const method = new URL(request.url).pathname.slice(1);
    const fields = Object.fromEntries(new URLSearchParams(await request.text()));
    return slack.intercept(method, fields, () => Response.json(call(method, fields)));
  });

  /** Makes the request that Slack sends when somebody clicks a button. */
  function clickRequest(user: string, { channel, ts }: SlackMessage, { action_id, value }: Element) {
    const payload = {
      type: 'block_actions',
      user: { id: user },
      container: { type: 'message', channel_id: channel, message_ts: ts },
      actions: [{ type: 'button', action_id, value }],
    };
    const body = new URLSearchParams({ payload: JSON.stringify(payload) }).toString();
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac('sha256', signingSecret).update(`v0:${timestamp}:${body}`).digest('hex');
    const headers = {
      'content-type': 'application/x-www-form-urlencoded',
      'x-slack-request-timestamp': timestamp,
      'x-slack-signature': `v0=${signature}`,
    };
    return { method: 'POST', headers, body };
  }

  const slack = {
    ...server,
    token,
    signingSecret,
    messages,
    ephemeral,
    clickRequest,
    /** Replace this to make the API slow, or to make it fail. */
    intercept: ((_method, _fields, answer) => answer()) as Intercept,
    /** Clicks a button, and returns the message that the person then gets in private. */
    async click(requestUrl: string, user: string, message: SlackMessage, button: string | Element) {
      const element = typeof button === 'string' ? buttonsOf(message)[button] : button;
      if (!element) throw new Error(`The message has no button "${button}".`);
      const seen = ephemeral.length;
      const { status } = await fetch(requestUrl, clickRequest(user, message, element));
      if (status !== 200) throw new Error(`The click was answered with status ${status}.`);
      return until(() => ephemeral.slice(seen).find((each) => each.user === user));
    },
  };
  return slack;
}
