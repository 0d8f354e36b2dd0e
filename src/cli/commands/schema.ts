import type { Command } from 'commander';
import { printJson } from '../display/streams.js';

export function register(program: Command): void {
  program
    .command('schema')
    .description('print the JSON Schema of a profile, for editors')
    .action(printSchema);
}

async function printSchema(): Promise<void> {
  const { profileJsonSchema } = await import('../../extensions/profiles/profile-schema.js');
  await printJson(profileJsonSchema());
}
