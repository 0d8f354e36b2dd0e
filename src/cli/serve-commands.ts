import type { Command } from 'commander';
import { type ConnectionFlags, filled, HTTP_PORT, repeated, whole } from './flags/common.js';

export interface ServeFlags extends ConnectionFlags {
  port?: number;
  host?: string;
  tokens?: string;
  access?: string;
  origin?: string[];
  publicUrl?: string;
  temporalUi?: string;
  console?: boolean;
}

export function addServer(program: Command): void {
  program
    .command('serve')
    .description('serve the HTTP API, the protocols and the console')
    .option('--port <port>', `or 0 for any (default: ${HTTP_PORT})`, whole(0, 65535))
    .option(
      '--host <host>',
      'where to listen; beyond loopback it needs credentials (default: 127.0.0.1)',
      filled,
    )
    .option(
      '--tokens <file>',
      'a JSON list of bearer tokens, each with its caller (PERDURE_TOKENS_FILE)',
      filled,
    )
    .option('--access <file>', 'a module that exports authenticate, authorize, context or limits', filled)
    .option('--origin <url>', "let this site's pages call it (repeatable)", repeated)
    .option('--public-url <url>', 'its address as callers see it, behind a proxy', filled)
    .option('--temporal-ui <url>', "the address of Temporal's web UI, for the console's links", filled)
    .option('--no-console', 'serve no console')
    .action(async (flags) => (await import('./commands/serve.js')).serve(flags));
}
