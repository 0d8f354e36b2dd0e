import type { Command } from 'commander';
import { addConnectionFlags } from '../../flags/common.js';
import { nonEmpty } from '../../flags/parsers.js';
import { addHostingFlags, addStartFlags } from '../../flags/run.js';

export function register(program: Command): void {
  const command = program
    .command('chat')
    .description('talk with an agent, one message a line')
    .argument('<agent>', "the agent's name")
    .option('--id <id>', "the conversation's id; if it exists, go on with it", nonEmpty)
    .option('--json', 'print each turn as a line of JSON')
    .action(async (agent, flags) => (await import('./chat.js')).chat(agent, flags));
  addStartFlags(command);
  addHostingFlags(command);
  addConnectionFlags(command);
}
