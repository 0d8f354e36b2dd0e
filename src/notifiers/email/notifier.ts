import type * as Nodemailer from 'nodemailer';
import { defineCapability } from '../../agent/define/capability.js';
import { anyValue, optionsSchema, parseOrThrow } from '../../schema/options.js';
import type { ChannelWithRoutes } from '../../server/open-route.js';
import { isLoopback } from '../../server/origin-policy.js';
import { Deliveries, errorCodeOf, isWanted, REQUEST_TIMEOUT_MS, sendEach } from '../deliveries.js';
import { linkRoutes } from '../links/routes.js';
import { createSignedLinks } from '../links/signed-links.js';
import { loadPeer } from '../load-peer.js';
import { consentUrlOf } from '../notice.js';
import { matches, notifierFields, required } from '../options.js';
import { createDirectory, peopleOption, recipientsOf } from '../people.js';
import type { LinkOptions, Notifier, NotifierOptions, People } from '../types.js';
import { writeMessage } from './message.js';

export interface EmailOptions extends NotifierOptions {
  /**
   * The mail server, as a Nodemailer connection URL such as `smtps://user:password@smtp.example.com`. With `smtp://`, the
   * server must offer STARTTLS unless it is on loopback.
   */
  smtp: string;
  /** The sender, such as `Payments <payments@example.com>`. */
  from: string;
  people: People;
  links: LinkOptions;
}

const OWNER = 'emailNotifier';
/** Matches a sender, and captures the domain. */
const SENDER = /^[^\p{Cc}]+@([a-z\d.-]+)>?$/iu;

/** The replies with which a server refuses a recipient for good. That notice is not sent to that address again. */
const UNKNOWN_MAILBOX = [550, 551, 553];

const emailOptionsSchema = optionsSchema<EmailOptions>({
  ...notifierFields,
  smtp: required(
    'an smtp:// or smtps:// URL, with no "pool"',
    // A pool sends a message again by itself, and keeps the process alive.
    (url) =>
      matches(/^smtps?:\/\/./)(url) && URL.canParse(`${url}`) && !new URL(`${url}`).searchParams.has('pool'),
  ),
  from: required('an address, such as "Payments <payments@example.com>"', matches(SENDER)),
  people: peopleOption,
  links: anyValue,
});

/**
 * Sends each person who can decide a wait an e-mail with a signed link of their own. It needs the package `nodemailer`.
 *
 * @example
 * const email = emailNotifier({ smtp, from: 'payments@example.com', people, links: { url, secret } });
 * defineAgent({ name: 'clerk', model, tools, capabilities: [email.capability] });
 * createHandler({ client, authenticate, channels: [email.channel] });
 */
export function emailNotifier(options: EmailOptions): Notifier {
  parseOrThrow(emailOptionsSchema, options, OWNER);
  const { name = 'email', smtp, from } = options;
  const directory = createDirectory(options.people);
  const links = createSignedLinks(options.links, { owner: OWNER, name, directory, address: 'email' });
  const domain = SENDER.exec(from)?.[1];
  const transport = loadPeer<typeof Nodemailer>(OWNER, 'nodemailer').createTransport({
    url: smtp,
    // Whoever reads a link can decide with it.
    requireTLS: !isLoopback(new URL(smtp).hostname),
    dnsTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: REQUEST_TIMEOUT_MS,
    greetingTimeout: REQUEST_TIMEOUT_MS,
    // A server may scan a message before it says that it has accepted it.
    socketTimeout: 2 * REQUEST_TIMEOUT_MS,
  });

  const capability = defineCapability({
    name,
    async onWait(wait, ctx) {
      // The program that has offered a tool answers its calls.
      if (wait.offered || !(await isWanted(options, wait, ctx))) return;
      const deliveries = new Deliveries<'sent' | 'refused'>(name, wait, ctx);
      const recorded = await deliveries.read();
      await sendEach(recipientsOf(wait, await directory(ctx.tenant)), ctx.signal, async (person) => {
        const { email: address } = person;
        if (!address) return;
        const id = deliveries.idFor(address);
        if (recorded.has(id)) return;
        const link =
          wait.kind === 'consent' ? consentUrlOf(wait) : await links.create(wait.id, person, ctx.tenant);
        if (!link) throw new Error(`The link of wait "${wait.id}" is not a web address.`);
        const message = await writeMessage(wait, ctx.cause, link);
        try {
          await transport.sendMail({
            ...message,
            from,
            to: { name: '', address },
            messageId: `<${id}@${domain}>`,
            headers: { 'Auto-Submitted': 'auto-generated' },
          });
        } catch (error) {
          // The server's own words may repeat the link or the credentials, so only its codes are passed on.
          const { responseCode, command } = error as Nodemailer.NodemailerError;
          if (command === 'RCPT TO' && responseCode && UNKNOWN_MAILBOX.includes(responseCode))
            await deliveries.write(id, 'refused');
          const codes = [errorCodeOf(error), responseCode ?? []].flat().join(' ');
          throw new Error(`The e-mail to "${person.name}" was not sent (${codes}).`);
        }
        await deliveries.write(id, 'sent');
      });
    },
  });
  const channel: ChannelWithRoutes = { kind: 'channel', name, routes: linkRoutes(links) };
  return { capability, channel };
}
