import type { Command } from 'commander';
import { filled } from '../../flags/common.js';
import { addHostingFlags, type HostingFlags } from '../../flags/run.js';

export interface McpFlags extends HostingFlags {
  allowDecisions?: boolean;
  by?: string;
}

export function addMcp(program: Command): void {
  const mcp = program
    .command('mcp')
    .description('offer agents and runs to an assistant, as an MCP server on stdio')
    .option('--allow-decisions', 'let the assistant approve, deny and answer waits')
    .option(
      '--by <name>',
      'who starts runs and decides, for the record (default: "mcp:" and the client)',
      filled,
    )
    .action(async (flags) => (await import('./serve-stdio.js')).mcp(flags));
  addHostingFlags(mcp);
}
