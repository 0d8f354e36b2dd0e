import type { Command } from 'commander';
import { filled, JSON_FLAG, RAILS_FLAG } from './flags/common.js';

export function addProjects(program: Command): void {
  program
    .command('init')
    .description('write a project that runs: a profile, its rails, a skill and an evaluation')
    .argument('[folder]', 'where to write it', filled, '.')
    .action(async (folder) => (await import('./commands/init/command.js')).init(folder));

  program
    .command('check')
    .description('load profiles, and list what each may call')
    .argument('<file>', 'a profile, a folder of them, or a module that exports agents', filled)
    .option(...RAILS_FLAG)
    .option(...JSON_FLAG)
    .action(async (file, flags) => (await import('./commands/check.js')).check(file, flags));

  program
    .command('schema')
    .description('print the JSON Schema of a profile, for editors')
    .action(async () => (await import('./commands/check.js')).schema());
}
