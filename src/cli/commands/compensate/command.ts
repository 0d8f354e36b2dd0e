import type { Command } from 'commander';
import { addConnectionFlags } from '../../flags/common.js';
import { addDeciderFlags } from '../../flags/people.js';
import { addHostingFlags } from '../../flags/run.js';

export function register(program: Command): void {
  const command = program
    .command('compensate')
    .description('undo the calls of a failed or cancelled run')
    .argument('<run>', "the run's id")
    .option('--detach', "print the run's id and return")
    .option('--json', 'print { id, state, calls }')
    .action(async (id, flags) => (await import('./compensate.js')).compensate(id, flags));
  addDeciderFlags(command);
  addHostingFlags(command);
  addConnectionFlags(command);
}
