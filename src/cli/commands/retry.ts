import type { Command } from 'commander';
import { addBulkFlags, type BulkFlags, changeMatchingRuns, checkNoBulkFlags } from '../bulk.js';
import { commandLine } from '../display/command-line.js';
import { printNotice } from '../display/streams.js';
import { addConnectionFlags } from '../flags/common.js';
import { addResumeFlags, type StartFlags } from '../flags/run.js';
import { withCommandContext } from '../follow/command-context.js';
import { followToResult, printDetached } from '../follow/result.js';
import { invalidInput } from '../input/arguments.js';

type RetryFlags = StartFlags & BulkFlags;

export function register(program: Command): void {
  const command = program
    .command('retry')
    .description('resume failed runs at the step that failed')
    .argument('[run]', "the run's id")
    .action((id: string | undefined, flags: RetryFlags) =>
      id === undefined ? retryMatching(flags) : retry(id, flags),
    );
  addResumeFlags(command);
  addBulkFlags(command);
  addConnectionFlags(command);
}

async function retryMatching(flags: RetryFlags): Promise<void> {
  if (flags.agents !== undefined)
    throw invalidInput(
      "--agents hosts a worker for one run, and needs its id. To select an agent's runs, use --agent.",
    );
  await changeMatchingRuns(flags, {
    verb: 'retry',
    requested: 'Retried',
    change: (client, options) => client.retryRuns({ ...options, limits: flags.limit }),
  });
}

async function retry(id: string, flags: RetryFlags): Promise<void> {
  checkNoBulkFlags(flags);
  await withCommandContext(flags, {}, async (context) => {
    const run = context.client.run(id);
    context.checkHostsAgentOf(await run.status());
    // The worker starts before the retry, because the failed workflow may need a worker in order to close.
    await context.withHostedWorker(async () => {
      await context.request(() => run.retry({ limits: flags.limit }));
      if (flags.detach) return printDetached(flags, { id }, id);
      const { conversation } = await run.status();
      if (conversation?.idle) {
        printNotice(`The conversation is open again: ${commandLine(flags, 'send', [id, 'MESSAGE'])}`);
        return printDetached({ ...flags, agents: undefined }, { id }, id);
      }
      const returnHint = `To come back: ${commandLine(flags, 'show', [id], ['--follow'])}`;
      await followToResult(context, run, returnHint, conversation && { turn: conversation.turn });
    });
  });
}
