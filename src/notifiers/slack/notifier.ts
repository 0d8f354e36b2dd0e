import { defineCapability } from '../../agent/define/capability.js';
import type { Awaitable } from '../../agent/define/context.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { Wait } from '../../agent/types/waits.js';
import { anyValue, mustBe, optionsSchema, parseOrThrow } from '../../schema/options.js';
import type { ChannelWithRoutes } from '../../server/open-route.js';
import { isWanted } from '../deliveries.js';
import { linkRoutes } from '../links/routes.js';
import { createSignedLinks } from '../links/signed-links.js';
import { matches, notifierFields, required, secretsOption, secureUrl } from '../options.js';
import { createDirectory, peopleOption } from '../people.js';
import type { LinkOptions, Notifier, NotifierOptions, People } from '../types.js';
import { actionsRoute } from './actions-route.js';
import { announce, type SlackApp, updateMessages } from './announce.js';
import { createSlackApi } from './api.js';

export interface SlackOptions extends NotifierOptions {
  /** The app's bot token. */
  token: string;
  /** The app's signing secret. Of a list, each is accepted. */
  signingSecret: string | readonly string[];
  people: People;
  /**
   * The id of the channel for the waits of runs that have no tenant, or a function that picks a channel for any wait. A
   * wait with no channel goes to each person who can decide it, as a direct message.
   */
  postTo?: string | ((wait: Wait, run: { tenant: string | undefined }) => Awaitable<string | undefined>);
  /** Lets a person get a signed link, to type an answer or to read what is too long for Slack. */
  links?: LinkOptions;
  /** The URL of Slack's Web API. The default is `https://slack.com/api/`. */
  apiUrl?: string;
}

const OWNER = 'slackNotifier';
const isChannelId = matches(/^[CG][A-Z\d]+$/);

const slackOptionsSchema = optionsSchema<SlackOptions>({
  ...notifierFields,
  token: required("the app's bot token, with no spaces", matches(/^[!-~]+$/)),
  signingSecret: secretsOption("the app's signing secret, of 32 characters or more", matches(/^\S{32,}$/)),
  people: peopleOption,
  postTo: mustBe(
    'the id of a channel, such as C012AB3CD, or a function',
    (given) => typeof given === 'function' || isChannelId(given),
  ),
  links: anyValue,
  apiUrl: anyValue,
});

/**
 * Posts each wait to Slack with buttons, and updates the message when the wait is decided, there or anywhere else. It needs
 * the package `@slack/web-api`. The app's request URL for interactivity is the server's `/channels/slack/actions`.
 *
 * @example
 * const slack = slackNotifier({ token, signingSecret, people, postTo: 'C012AB3CD' });
 * defineAgent({ name: 'clerk', model, tools, capabilities: [slack.capability] });
 * createHandler({ client, authenticate, channels: [slack.channel] });
 */
export function slackNotifier(options: SlackOptions): Notifier {
  parseOrThrow(slackOptionsSchema, options, OWNER);
  const { name = 'slack', postTo } = options;
  const directory = createDirectory(options.people);
  const links =
    options.links && createSignedLinks(options.links, { owner: OWNER, name, directory, address: 'slackId' });
  const apiUrl =
    options.apiUrl === undefined ? undefined : secureUrl(`${OWNER}: apiUrl`, options.apiUrl).href;
  const app: SlackApp = {
    name,
    directory,
    hasLinks: !!links,
    api: createSlackApi(OWNER, options.token, apiUrl),
  };

  async function channelFor(wait: Wait, runTenant: string | undefined): Promise<string | undefined> {
    // Whoever follows a consent wait's link connects their own account, so only its user may have it.
    if (wait.kind === 'consent') return undefined;
    // A budget wait is for the people who have no tenant, since only they can grant more.
    const tenant = wait.kind === 'budget' ? undefined : runTenant;
    if (typeof postTo !== 'function') return tenant === undefined ? postTo : undefined;
    const channel = await postTo(wait, { tenant });
    if (channel !== undefined && !isChannelId(channel))
      invalidDefinition(`${OWNER}: postTo must return the id of a channel, such as C012AB3CD, or undefined.`);
    return channel;
  }

  const capability = defineCapability({
    name,
    async onWait(wait, ctx) {
      // The program that has offered a tool answers its calls.
      if (wait.offered || !(await isWanted(options, wait, ctx))) return;
      await announce(app, wait, ctx, await channelFor(wait, ctx.tenant));
    },
    onWaitUpdate: (wait, ctx) => updateMessages(app, wait, ctx),
  });
  const routes = [
    actionsRoute(app, [options.signingSecret].flat(), links),
    ...(links ? linkRoutes(links) : []),
  ];
  const channel: ChannelWithRoutes = { kind: 'channel', name, routes };
  return { capability, channel };
}
