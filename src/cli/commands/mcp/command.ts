import type { Command } from 'commander';
import { addConnectionFlags } from '../../flags/common.js';
import { nonEmpty } from '../../flags/parsers.js';
import { GROUP_FLAG } from '../../flags/people.js';
import { addHostingFlags } from '../../flags/run.js';

export function register(program: Command): void {
  const command = program
    .command('mcp')
    .description('offer agents and runs to an assistant, as an MCP server on stdio')
    .option('--allow-decisions', 'let the assistant approve, deny and answer waits')
    .option(
      '--by <name>',
      'who starts runs and decides, for the record (default: "mcp:" and the client)',
      nonEmpty,
    )
    .option(...GROUP_FLAG)
    .action(async (flags) => (await import('./serve-stdio.js')).serveMcp(flags));
  addHostingFlags(command);
  addConnectionFlags(command);
}
