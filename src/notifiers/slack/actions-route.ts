/**
 * Receives clicks on Slack's buttons.
 *
 * Slack wants an acknowledgement within three seconds, and does not send a click again. So the acknowledgement is held back
 * until the decision is safe with Temporal, for as long as that limit allows. A click that does come twice decides nothing
 * the second time, because the first decision on a wait is final, and a person's approval counts once.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { Wait } from '../../agent/types/waits.js';
import type { OpenRoute, OpenRouteContext } from '../../server/open-route.js';
import { choicesFor } from '../choices.js';
import { decide } from '../decide.js';
import type { SignedLinks } from '../links/signed-links.js';
import { describeEnd, isOpen } from '../notice.js';
import { type SlackApp, update } from './announce.js';
import {
  type ButtonValue,
  choicesInSlack,
  OPEN_PAGE,
  privateMessage,
  TOO_LONG,
  waitMessage,
} from './message.js';
import { readVerifiedBody } from './verify-request.js';

const ACKNOWLEDGE_WITHIN_MS = 2000;

const jsonText = z.string().transform((text): unknown => {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
});
const buttonValueSchema = z.object({
  wait: z.string().regex(/^[!-~]+$/),
  tenant: z.string().optional(),
  revision: z.string(),
}) satisfies z.ZodType<ButtonValue>;
const clickSchema = jsonText.pipe(
  z.object({
    type: z.literal('block_actions'),
    user: z.object({ id: z.string() }),
    container: z.object({ channel_id: z.string(), message_ts: z.string() }),
    actions: z.tuple([z.object({ action_id: z.string(), value: jsonText.pipe(buttonValueSchema) })]),
  }),
);
type Click = z.infer<typeof clickSchema>;

interface ClickResult {
  text: string;
  link?: string;
  /** Set if the wait had ended before the click, so that its message should have had no buttons. */
  ended?: Wait;
}

export function actionsRoute(
  app: SlackApp,
  secrets: readonly string[],
  links: SignedLinks | undefined,
): OpenRoute {
  return {
    method: 'POST',
    path: `/channels/${app.name}/actions`,
    async handle(ctx) {
      const acknowledgeBy = sleep(ACKNOWLEDGE_WITHIN_MS, undefined, { ref: false });
      const form = new URLSearchParams(await readVerifiedBody(ctx.request, secrets));
      // Slack also reports a click on a consent wait's link, and the app's other interactions. They need no action.
      const { data: click } = clickSchema.safeParse(form.get('payload'));
      if (click) {
        const handling = act(app, links, ctx, click)
          .catch((error): ClickResult => ({ text: ctx.toHttpError(error).message }))
          .then((result) => tell(app, click, result))
          .catch((error) => void ctx.toHttpError(error));
        await Promise.race([handling, acknowledgeBy]);
      }
      return new Response();
    },
  };
}

async function act(
  { directory }: SlackApp,
  links: SignedLinks | undefined,
  ctx: OpenRouteContext,
  { user, actions: [{ action_id: choiceId, value }] }: Click,
): Promise<ClickResult> {
  const person = (await directory(value.tenant)).find(({ slackId }) => slackId === user.id);
  if (!person)
    return { text: `Your Slack account, ${user.id}, is not among the people who may decide this.` };
  const access = ctx.accessFor(person);
  access.require('approve');
  const { wait } = await access.wait(value.wait);
  if (!isOpen(wait)) return { text: `This wait is no longer open. ${describeEnd(wait)}`, ended: wait };
  if (choiceId === OPEN_PAGE && links)
    return { text: 'This link is for you alone.', link: await links.create(wait.id, person, value.tenant) };

  const choice = choicesInSlack(wait).find(({ id }) => id === choiceId);
  if (choice) return { text: (await decide(access, wait, choice.answer, value.revision)).message };
  const isWithheld = choicesFor(wait).some(({ id }) => id === choiceId);
  return { text: isWithheld ? TOO_LONG : 'That is not one of the answers that this wait takes now.' };
}

async function tell(
  app: SlackApp,
  { user, container }: Click,
  { text, link, ended }: ClickResult,
): Promise<void> {
  const { channel_id: channel, message_ts: ts } = container;
  await Promise.all([
    app.api('chat.postEphemeral', ({ chat }) =>
      chat.postEphemeral({ channel, user: user.id, ...privateMessage(text, link) }),
    ),
    // No worker may know of this message, if one died as it posted it. An ended wait cannot change, so no update can race this.
    ended && update(app, { channel, ts }, waitMessage(ended, { tenant: undefined, hasLinks: false })),
  ]);
}
