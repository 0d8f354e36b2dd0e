import type { Command } from 'commander';
import { addConnectionFlags, duration } from './flags/common.js';

/** Declares `data`. The shared flags go on its subcommands, whose help then lists them. */
export function addData(program: Command): void {
  const load = () => import('./commands/data.js');
  const data = program.command('data').description('delete, export, import and encrypt runs');
  const reporting = (name: string, description: string) =>
    data.command(name).description(description).option('--json', 'print JSON');
  const deleting = (name: string, description: string) =>
    reporting(name, description)
      .option('--artifacts', 'also delete the artifacts that they saved')
      .option('--histories', 'also delete their histories in Temporal');

  deleting('delete', "delete runs that have ended, with their sub-agents' runs")
    .argument('<run...>', "the runs' ids")
    .action(async (ids, flags) => (await load()).remove(ids, flags));
  deleting('prune', 'delete the runs that ended long ago, and collect')
    .requiredOption('--older-than <duration>', 'how long ago, such as 30d', duration)
    .option('--dry-run', 'count them, and delete nothing')
    .action(async (flags) => (await load()).prune(flags));
  reporting('collect', 'delete the content that nothing refers to')
    .option('--vacuum', 'then rewrite a SQLite file, while writers wait')
    .action(async (flags) => (await load()).collect(flags));
  data
    .command('export')
    .description('write runs that have ended to standard output, unencrypted')
    .argument('<run...>', "the runs' ids")
    .action(async (ids, flags) => (await load()).exportRuns(ids, flags));
  reporting('import', 'add the runs of an export')
    .argument('<file>', 'the export, or - to read it from standard input')
    .action(async (file, flags) => (await load()).importRuns(file, flags));
  reporting('rotate', 'encrypt the whole store with the first key').action(async (flags) =>
    (await load()).rotate(flags),
  );
  for (const command of data.commands) addConnectionFlags(command);

  data
    .command('key')
    .description('print a new encryption key')
    .action(async () => (await load()).key());
  data.usage('<command>').helpCommand(false);
}
