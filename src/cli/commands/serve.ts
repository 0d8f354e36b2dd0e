import { once } from 'node:events';
import { isObject } from '../../agent/types/json.js';
import { resolveConfig } from '../../config/config.js';
import { decodeText } from '../../files/decode-text.js';
import { isLoopback } from '../../server/origin-policy.js';
import { createHandler, type HandlerOptions, type Token } from '../../server.js';
import { type Link, withClient, withSignalLink } from '../connection.js';
import { say } from '../display/streams.js';
import { HTTP_PORT } from '../flags/common.js';
import { withListener } from '../hosting/http-server.js';
import { invalid, readBytes } from '../input/arguments.js';
import { loadModule } from '../loader/load-module.js';
import { Interrupted, stopOnSignals } from '../process/signals.js';
import type { ServeFlags } from '../serve-commands.js';

const HOOKS = ['authenticate', 'authorize', 'context', 'limits'] as const;

export async function serve(flags: ServeFlags): Promise<void> {
  const { host = '127.0.0.1', port = HTTP_PORT, origin: origins, publicUrl, console } = flags;
  const tokens = await readTokens(flags.tokens ?? (process.env.PERDURE_TOKENS_FILE || undefined));
  const hooks = flags.access === undefined ? {} : await loadHooks(flags.access);
  const local = !tokens && !hooks.authenticate;
  if (local && !isLoopback(host))
    throw invalid(
      `On ${host} the server needs credentials: PERDURE_TOKEN, --tokens, or --access with authenticate.`,
    );

  const stop = stopOnSignals();
  await withSignalLink(flags, async (link) => {
    const { namespace, taskQueue } = await resolveConfig(link.options);
    const temporalUi = flags.temporalUi && namespacePage(flags.temporalUi, namespace);
    await withClient(link, (client) => {
      const handler = createHandler({
        client,
        tokens,
        local,
        origins,
        publicUrl,
        console,
        temporalUi,
        ...hooks,
      });
      return withListener(handler, { host, port }, async (url) => {
        say(
          `Serving task queue ${taskQueue} at ${url}${local ? ', to this machine alone and with no credentials' : ''}.`,
        );
        if (!stop.signal.aborted) await once(stop.signal, 'abort');
        if (!(stop.signal.reason instanceof Interrupted)) throw stop.signal.reason;
      });
    });
  });
}

/** The server of `perdure dev`: on loopback, with no credentials. */
export function withConsole<T>(
  link: Link,
  { port, uiPort, namespace }: { port: number; uiPort?: number; namespace: string },
  use: (url: string) => Promise<T>,
): Promise<T> {
  const temporalUi = uiPort ? namespacePage(`http://127.0.0.1:${uiPort}`, namespace) : undefined;
  return withClient(link, (client) =>
    withListener(createHandler({ client, local: true, temporalUi }), { host: '127.0.0.1', port }, use),
  );
}

function namespacePage(ui: string, namespace: string): string {
  const root = ui.replace(/\/+$/, '').replace(/\/namespaces\/[^/]+(\/workflows)?$/, '');
  return `${root}/namespaces/${encodeURIComponent(namespace)}`;
}

/** A token on the command line would show in the list of processes. */
async function readTokens(file: string | undefined): Promise<Token[] | undefined> {
  const token = process.env.PERDURE_TOKEN?.trim();
  const operator: Token[] = token ? [{ token, name: 'operator', roles: ['view', 'run', 'approve'] }] : [];
  if (file === undefined) return token ? operator : undefined;
  const text = decodeText(file, await readBytes('--tokens', file));
  let listed: unknown;
  try {
    listed = JSON.parse(text);
  } catch {
    // The parser's own message quotes the file.
  }
  if (Array.isArray(listed) && listed.length) return [...listed, ...operator];
  throw invalid(
    `${file} must hold a JSON list such as [{ "name": "ops", "roles": ["view"], "token": "…" }].`,
  );
}

async function loadHooks(file: string): Promise<Pick<HandlerOptions, (typeof HOOKS)[number]>> {
  const exported = await loadModule(file);
  const named = { ...(isObject(exported.default) && exported.default), ...exported };
  const hooks = Object.entries(named).filter(([name]) => name !== 'default' && name !== '__esModule');
  // A misspelt `authorise` would leave every run open.
  const stray = hooks.find(([name]) => !HOOKS.some((hook) => hook === name))?.[0];
  if (stray || !hooks.length)
    throw invalid(
      `${file} exports ${stray ? `"${stray}"` : 'nothing'}. It may export only ${HOOKS.join(', ')}.`,
    );
  return Object.fromEntries(hooks);
}
