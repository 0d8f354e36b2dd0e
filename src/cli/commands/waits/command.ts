import { type Command, Option } from 'commander';
import type { Wait } from '../../../agent/types/waits.js';
import type { Client } from '../../../client.js';
import { withDirectClient } from '../../connection.js';
import { paintFor } from '../../display/streams.js';
import { printPage } from '../../display/table.js';
import {
  addConnectionFlags,
  addPageFlags,
  type CommonFlags,
  JSON_FLAG,
  type PageFlags,
} from '../../flags/common.js';
import { addDeciderFlags, type DeciderFlags } from '../../flags/people.js';
import { invalidInput } from '../../input/arguments.js';
import { formatOpenWait } from '../../waits/describe.js';

interface WaitsFlags extends CommonFlags, PageFlags, DeciderFlags {
  interactive?: boolean;
}

export function register(program: Command): void {
  const command = addPageFlags(program.command('waits'))
    .description('list what is waiting for a person, oldest first')
    .argument('[run]', 'only the waits of this run and its sub-agents')
    .addOption(
      new Option('-i, --interactive', 'ask about each in turn').conflicts(['json', 'limit', 'after']),
    )
    .option(...JSON_FLAG)
    .action(async (runId: string | undefined, flags: WaitsFlags) =>
      flags.interactive ? (await import('./review.js')).reviewWaits(runId, flags) : listWaits(runId, flags),
    );
  addDeciderFlags(command.optionsGroup('With --interactive:'));
  addConnectionFlags(command);
}

async function listWaits(runId: string | undefined, flags: WaitsFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withDirectClient(flags, (client) =>
    runId === undefined ? client.waits({ limit, after }) : waitsOfRun(client, runId, flags),
  );
  const paint = paintFor(process.stdout);
  await printPage(page, flags, {
    format: (waits) => waits.map((wait) => formatOpenWait(wait, flags, paint)).join('\n\n'),
    empty: 'Nothing is waiting.',
    cursor: ({ id }) => id,
  });
}

/**
 * Returns a page of a run's open waits. `after` is looked up among all its waits, since it may be decided by now.
 */
async function waitsOfRun(client: Client, runId: string, { limit, after }: PageFlags): Promise<Wait[]> {
  const run = client.run(runId);
  const [open, all] = await Promise.all([run.waits(), run.waits({ all: true })]);
  const ids = all.map((wait) => wait.id);
  if (after !== undefined && !ids.includes(after))
    throw invalidInput(`Run "${runId}" has no wait "${after}".`);
  return open
    .filter((wait) => after === undefined || ids.indexOf(wait.id) > ids.indexOf(after))
    .slice(0, limit);
}
