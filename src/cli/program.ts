import { createRequire } from 'node:module';
import { Command } from 'commander';
import { COMMANDS } from './commands/index.js';

/** Builds the `perdure` program. If `firstArgument` names a command, only that command is loaded. */
export async function createProgram(firstArgument: string | undefined): Promise<Command> {
  const { version } = createRequire(import.meta.url)('../../package.json');
  const program = new Command('perdure')
    .description('Run AI agents durably on Temporal.')
    .version(version)
    .helpCommand(false)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(formatUsageError(text)) })
    .configureHelp({
      subcommandTerm: (command) => `${command.name()} ${command.usage().replace(/^\[options] ?/, '')}`,
    })
    .hook('preAction', prepareEnvironment);

  const all = Object.entries(COMMANDS).flatMap(([heading, commands]) =>
    Object.entries(commands).map(([name, load]) => ({ heading, name, load })),
  );
  const named = all.filter(({ name }) => name === firstArgument);
  // The program's help and the suggestion for a misspelt name need every command.
  const loaded = await Promise.all(
    (named.length ? named : all).map(async ({ heading, load }) => ({ heading, module: await load() })),
  );
  for (const { heading, module } of loaded) module.register(program.commandsGroup(heading));
  return program;
}

/** Puts one of Commander's errors on a single line that starts with `perdure:`, like every other error. */
function formatUsageError(text: string): string {
  const message = text.trim().replace(/^error:/, 'perdure:');
  return `${message.replace(/\s*\n/g, ' ')}\n`;
}

/** `.env` is read first, because it may set the proxy variables. */
async function prepareEnvironment(): Promise<void> {
  await (await import('./input/dotenv.js')).loadDotenv();
  await (await import('../proxy/environment.js')).useProxiesGlobally();
}
