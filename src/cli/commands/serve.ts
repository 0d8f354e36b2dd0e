import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { isObject } from '../../agent/types/json.js';
import { type Duration, toMillis } from '../../agent/types/policies.js';
import type { HandlerOptions, Token } from '../../server.js';
import { loadConfig, withClient, withRunningTemporal } from '../connection.js';
import { printNotice } from '../display/streams.js';
import { addConnectionFlags, type ConnectionFlags, HTTP_PORT } from '../flags/common.js';
import { integerBetween, nonEmpty, parseDurationFlag, repeatable } from '../flags/parsers.js';
import { invalidInput, readFileArgument } from '../input/arguments.js';
import { stopOnSignals, untilInterrupted } from '../process/signals.js';

interface ServeFlags extends ConnectionFlags {
  port?: number;
  host?: string;
  tokens?: string;
  access?: string;
  origin?: string[];
  publicUrl?: string;
  temporalUi?: string;
  console?: boolean;
  shutdownDelay?: Duration;
}

const ACCESS_HOOKS = ['authenticate', 'authorize', 'context', 'channels', 'limits'] as const;

export function register(program: Command): void {
  const command = program
    .command('serve')
    .description('serve the HTTP API, the protocols and the console')
    .option('--port <port>', `or 0 for any (default: ${HTTP_PORT})`, integerBetween(0, 65535))
    .option(
      '--host <host>',
      'where to listen; beyond loopback it needs credentials (default: 127.0.0.1)',
      nonEmpty,
    )
    .option(
      '--tokens <file>',
      'a JSON list of bearer tokens, each with its caller (PERDURE_TOKENS_FILE)',
      nonEmpty,
    )
    .option(
      '--access <file>',
      'a module that exports authenticate, authorize, context, channels or limits',
      nonEmpty,
    )
    .option('--origin <url>', "let this site's pages call it (repeatable)", repeatable)
    .option('--public-url <url>', 'its address as callers see it, behind a proxy', nonEmpty)
    .option('--temporal-ui <url>', "the address of Temporal's web UI, for the console's links", nonEmpty)
    .option('--no-console', 'serve no console')
    .option(
      '--shutdown-delay <duration>',
      'time to go on serving after a signal, while /readyz answers 503 (default: none)',
      parseDurationFlag,
    )
    .action(serve);
  addConnectionFlags(command);
}

async function serve(flags: ServeFlags): Promise<void> {
  const { createHandler } = await import('../../server.js');
  const { isLoopback } = await import('../../server/origin-policy.js');
  const { namespacePageUrl, withHttpServer } = await import('../hosting/http-server.js');
  const { host = '127.0.0.1', port = HTTP_PORT, origin: origins, publicUrl, console } = flags;
  const tokens = await readTokens(flags.tokens ?? (process.env.PERDURE_TOKENS_FILE || undefined));
  const hooks = flags.access === undefined ? {} : await loadHooks(flags.access);
  const local = !tokens && !hooks.authenticate;
  if (local && !isLoopback(host))
    throw invalidInput(
      `On ${host} the server needs credentials: PERDURE_TOKEN, --tokens, or --access with authenticate.`,
    );

  const delayMs = flags.shutdownDelay === undefined ? 0 : toMillis(flags.shutdownDelay, '--shutdown-delay');

  const stop = stopOnSignals();
  await withRunningTemporal(flags, async (target) => {
    const { namespace, taskQueue } = await loadConfig(target.options);
    const temporalUi = flags.temporalUi && namespacePageUrl(flags.temporalUi, namespace);
    await withClient(target, (client) => {
      const handler = createHandler({
        client,
        tokens,
        local,
        origins,
        publicUrl,
        console,
        temporalUi,
        metrics: true,
        shutdownSignal: stop.signal,
        ...hooks,
      });
      return withHttpServer(handler, { host, port }, async (url) => {
        printNotice(
          `Serving task queue ${taskQueue} at ${url}${local ? ', to this machine alone and with no credentials' : ''}.`,
        );
        await untilInterrupted(stop);
        await sleep(delayMs);
      });
    });
  });
}

/**
 * Reads tokens from `file` and from PERDURE_TOKEN. No flag takes a token, since it would show in the process list.
 */
async function readTokens(file: string | undefined): Promise<Token[] | undefined> {
  const token = process.env.PERDURE_TOKEN?.trim();
  const operator: Token[] = token
    ? [{ token, name: 'operator', roles: ['view', 'run', 'approve', 'operate'] }]
    : [];
  if (file === undefined) return token ? operator : undefined;
  const text = await readFileArgument('--tokens', file);
  let listed: unknown;
  try {
    listed = JSON.parse(text);
  } catch {
    // The parser's message is dropped, because it quotes the file and so could reveal a token.
  }
  if (Array.isArray(listed) && listed.length) return [...listed, ...operator];
  throw invalidInput(
    `${file} must hold a JSON list such as [{ "name": "ops", "roles": ["view"], "token": "…" }].`,
  );
}

async function loadHooks(file: string): Promise<Pick<HandlerOptions, (typeof ACCESS_HOOKS)[number]>> {
  const { loadModule } = await import('../loader/load-module.js');
  const exported = await loadModule(file);
  const named = { ...(isObject(exported.default) && exported.default), ...exported };
  const hooks = Object.entries(named).filter(([name]) => name !== 'default' && name !== '__esModule');
  // An unknown export is an error, because ignoring a misspelt `authorise` would leave every run open.
  const unknownExport = hooks.find(([name]) => !ACCESS_HOOKS.some((hook) => hook === name))?.[0];
  if (unknownExport || !hooks.length)
    throw invalidInput(
      `${file} exports ${unknownExport ? `"${unknownExport}"` : 'nothing'}. It may export only ${ACCESS_HOOKS.join(', ')}.`,
    );
  return Object.fromEntries(hooks);
}
