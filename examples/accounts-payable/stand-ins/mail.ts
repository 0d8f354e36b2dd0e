/** A real SMTP server that keeps what it receives, and the browser of a person who follows a link. */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type ParsedMail, simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';

export interface Mail {
  /** The recipients on the envelope. */
  to: string;
  /** The last link in the plain text. */
  link: string;
  parsed: ParsedMail;
}

export async function startMailServer() {
  const password = 'the-password-of-the-mail-server';
  const inbox: Mail[] = [];
  /** Set these to make the server slow, or to make it fail. They reject with an error that has a `responseCode`. */
  const hooks = {
    onRecipient: async (_address: string): Promise<void> => undefined,
    afterKeeping: async (_mail: Mail): Promise<void> => undefined,
  };
  const server = new SMTPServer({
    disabledCommands: ['STARTTLS'],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth: (auth, _, done) =>
      auth.password === password ? done(null, { user: auth.username }) : done(new Error('Wrong password')),
    onRcptTo: ({ address }, _, done) => void hooks.onRecipient(address).then(() => done(), done),
    onData(stream, { envelope }, done) {
      const to = envelope.rcptTo.map(({ address }) => address).join();
      simpleParser(stream)
        .then((parsed) => {
          const mail = { to, parsed, link: parsed.text?.match(/^http\S+$/gm)?.at(-1) ?? '' };
          inbox.push(mail);
          return hooks.afterKeeping(mail);
        })
        .then(() => done(), done);
    },
  });
  // A client that is killed resets its connection.
  server.on('error', () => undefined);
  const socket = server.listen(0, '127.0.0.1');
  await once(socket, 'listening');
  return {
    url: `smtp://perdure:${password}@127.0.0.1:${(socket.address() as AddressInfo).port}`,
    password,
    inbox,
    hooks,
    close: () => new Promise<void>((resolve) => server.close(resolve)),
  };
}

/** Opens a link, and returns a function that fills in the page's form and presses one of its buttons. */
export async function openLink(link: string) {
  const page = await (await fetch(link)).text();
  return async (label: string, fields: Record<string, string> = {}) => {
    const choice = new RegExp(`<button name="choice" value="([^"]+)">${label}<`).exec(page)?.[1];
    const revision = /name="revision" value="([^"]+)"/.exec(page)?.[1];
    if (!choice || !revision) throw new Error(`The page has no button "${label}": ${page}`);
    const response = await fetch(link, {
      method: 'POST',
      body: new URLSearchParams({ choice, revision, ...fields }),
    });
    return {
      status: response.status,
      message: /<p role="status">(.*?)<\/p>/.exec(await response.text())?.[1],
    };
  };
}
