import type { Command } from 'commander';
import { addConnectionFlags, addPageFlags, filled, whole } from './flags/common.js';

const VERSION = 2 ** 31 - 1;

/** Declares `memory` and `artifacts`. The shared flags go on their subcommands, whose help then lists them. */
export function addKept(program: Command): void {
  for (const group of [addMemory(program), addArtifacts(program)]) {
    group.usage('<command>').helpCommand(false);
    for (const command of group.commands) addConnectionFlags(command.option('--json', 'print JSON'));
  }
}

function addMemory(program: Command): Command {
  const load = () => import('./commands/memory.js');
  const memory = program.command('memory').description('read and write versioned values');
  const scoped = (name: string, description: string) =>
    memory.command(name).description(description).argument('<scope>', 'namespace:NAME, agent:NAME or run:ID');
  const writing = (name: string, description: string) =>
    scoped(name, description)
      .argument('<key>')
      .option('--if-version <n>', 'only if the key has this version; 0 for no value', whole(0, VERSION))
      .option('--idempotency-key <key>', 'make one version, however often this is repeated', filled);

  scoped('get', "print a key's value")
    .argument('<key>')
    .action(async (scope, key, flags) => (await load()).get(scope, key, flags));
  writing('set', 'give a key a value')
    .argument('<value>', 'JSON or @file')
    .action(async (scope, key, value, flags) => (await load()).set(scope, key, value, flags));
  scoped('list', 'list the keys that have a value')
    .option('--prefix <text>', 'only keys that start with this', filled)
    .option('--limit <n>', 'how many to list', whole(1, 1000), 50)
    .option('--after <key>', 'the last key of the page before', filled)
    .action(async (scope, flags) => (await load()).list(scope, flags));
  scoped('history', "list a key's versions, newest first")
    .argument('<key>')
    .option('--limit <n>', 'how many to list', whole(1, 1000), 50)
    .option('--after <version>', 'the last version of the page before', whole(1, VERSION))
    .action(async (scope, key, flags) => (await load()).history(scope, key, flags));
  writing('delete', "remove a key's value, and keep its history").action(async (scope, key, flags) =>
    (await load()).remove(scope, key, flags),
  );
  return memory;
}

function addArtifacts(program: Command): Command {
  const load = () => import('./commands/artifacts.js');
  const artifacts = program.command('artifacts').description('look at what runs have saved');
  const one = (name: string, description: string) =>
    artifacts
      .command(name)
      .description(description)
      .argument('<artifact>', 'NAME for the latest version, or NAME@VERSION')
      .option('--run <id>', 'only a version that this run saved', filled);

  addPageFlags(artifacts.command('list', { isDefault: true }))
    .description('list versions, newest first')
    .option('--name <name>', 'only versions of this artifact', filled)
    .option('--run <id>', 'only those that this run saved', filled)
    .action(async (flags) => (await load()).list(flags));
  one('show', 'show an artifact').action(async (id, flags) => (await load()).show(id, flags));
  addPageFlags(one('lineage', 'show what it was made from, and the runs that loaded it')).action(
    async (id, flags) => (await load()).lineage(id, flags),
  );
  one('save', 'write its file, or its JSON, to disk')
    .argument('<path>', 'where to write it')
    .option('--force', 'replace a file that is there')
    .action(async (id, path, flags) => (await load()).save(id, path, flags));
  return artifacts;
}
