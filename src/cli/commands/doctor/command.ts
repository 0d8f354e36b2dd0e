import type { Command } from 'commander';
import { addConnectionFlags, JSON_FLAG, RAILS_FLAG } from '../../flags/common.js';
import { nonEmpty, parseDurationFlag } from '../../flags/parsers.js';
import { CONTEXT_FLAG, MODEL_FLAG } from '../../flags/run.js';

export function register(program: Command): void {
  const command = program
    .command('doctor')
    .description('check Temporal, the store, MCP servers and models, with a few real requests')
    .argument('[file]', 'a module that exports agents, a profile, or a folder of profiles', nonEmpty)
    .option(...CONTEXT_FLAG)
    .option(...MODEL_FLAG)
    .option(...RAILS_FLAG)
    .option(
      '--timeout <duration>',
      'time for all the checks, of which one may take a third',
      parseDurationFlag,
      '60s',
    )
    .option(...JSON_FLAG)
    .action(async (file, flags) => (await import('./doctor.js')).doctor(file, flags));
  addConnectionFlags(command);
}
