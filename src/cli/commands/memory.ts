import type { Command } from 'commander';
import type {
  Memory,
  MemoryConflict,
  MemoryScope,
  MemoryVersion,
  MemoryWriteOptions,
  MemoryWritten,
} from '../../agent/types/memory.js';
import { clip } from '../../agent/types/text.js';
import { withDirectClient } from '../connection.js';
import { formatTime } from '../display/format.js';
import { describeOrigin } from '../display/runs.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { formatTable, printPage } from '../display/table.js';
import {
  addCommandGroup,
  addCommonFlagsToSubcommands,
  type CommonFlags,
  type PageFlags,
} from '../flags/common.js';
import { integerBetween, nonEmpty } from '../flags/parsers.js';
import { invalidInput, readJson } from '../input/arguments.js';

type WriteFlags = CommonFlags & MemoryWriteOptions;

const MAX_VERSION = 2 ** 31 - 1;
const PREVIEW_BYTES = 60;

export function register(program: Command): void {
  const memory = addCommandGroup(program, 'memory', 'read and write versioned values');
  const addScopedCommand = (name: string, description: string) =>
    memory.command(name).description(description).argument('<scope>', 'namespace:NAME, agent:NAME or run:ID');
  const addWriteCommand = (name: string, description: string) =>
    addScopedCommand(name, description)
      .argument('<key>')
      .option(
        '--if-version <n>',
        'only if the key has this version; 0 for no value',
        integerBetween(0, MAX_VERSION),
      )
      .option('--idempotency-key <key>', 'make one version, however often this is repeated', nonEmpty);

  addScopedCommand('get', "print a key's value").argument('<key>').action(getValue);
  addWriteCommand('set', 'give a key a value').argument('<value>', 'JSON or @file').action(setValue);
  addScopedCommand('list', 'list the keys that have a value')
    .option('--prefix <text>', 'only keys that start with this', nonEmpty)
    .option('--limit <n>', 'how many to list', integerBetween(1, 1000), 50)
    .option('--after <key>', 'the last key of the page before', nonEmpty)
    .action(listKeys);
  addScopedCommand('history', "list a key's versions, newest first")
    .argument('<key>')
    .option('--limit <n>', 'how many to list', integerBetween(1, 1000), 50)
    .option('--after <version>', 'the last version of the page before', integerBetween(1, MAX_VERSION))
    .action(listVersions);
  addWriteCommand('delete', "remove a key's value, and keep its history").action(deleteValue);
  addCommonFlagsToSubcommands(memory);
}

async function getValue(scope: string, key: string, flags: CommonFlags): Promise<void> {
  const entry = await withMemory(scope, flags, (memory) => memory.get(key));
  if (!entry) throw invalidInput(`The key "${key}" has no value in ${scope}.`);
  await printJson(flags.json ? entry : entry.value);
}

async function setValue(scope: string, key: string, given: string, flags: WriteFlags): Promise<void> {
  const value = await readJson('The value', given);
  await printWriteResult(
    key,
    await withMemory(scope, flags, (memory) => memory.set(key, value, writeOptionsOf(flags))),
    flags,
  );
}

async function deleteValue(scope: string, key: string, flags: WriteFlags): Promise<void> {
  const result = await withMemory(scope, flags, async (memory) => {
    // Without this check, deleting a mistyped key would look like a success.
    if ((await memory.history(key, { limit: 1 })).length === 0)
      throw invalidInput(`There is no key "${key}" in ${scope}.`);
    return memory.delete(key, writeOptionsOf(flags));
  });
  await printWriteResult(key, result, flags);
}

async function listKeys(scope: string, flags: CommonFlags & PageFlags & { prefix?: string }): Promise<void> {
  const { prefix, limit, after } = flags;
  const page = await withMemory(scope, flags, (memory) => memory.list({ prefix, limit, after }));
  await printPage(page, flags, {
    format: (entries) =>
      formatTable(entries, {
        KEY: ({ key }) => key,
        VERSION: ({ version }) => version,
        WRITTEN: ({ at }) => formatTime(at),
        VALUE: previewValue,
      }),
    empty: 'No keys.',
    cursor: ({ key }) => key,
  });
}

async function listVersions(
  scope: string,
  key: string,
  flags: CommonFlags & { limit: number; after?: number },
): Promise<void> {
  const { limit, after } = flags;
  const page = await withMemory(scope, flags, (memory) => memory.history(key, { limit, after }));
  await printPage(page, flags, {
    format: (entries) =>
      formatTable(entries, {
        VERSION: ({ version }) => version,
        WRITTEN: ({ at }) => formatTime(at),
        BY: ({ by }) => describeOrigin(by),
        VALUE: previewValue,
      }),
    empty: 'No versions.',
    cursor: ({ version }) => version,
  });
}

async function withMemory<T>(
  given: string,
  flags: CommonFlags,
  use: (memory: Memory) => Promise<T>,
): Promise<T> {
  const [, kind, name] = /^(namespace|agent|run):(.+)$/s.exec(given) ?? [];
  if (!kind) throw invalidInput(`The scope must be namespace:NAME, agent:NAME or run:ID, but is "${given}".`);
  return withDirectClient(flags, (client) => use(client.memory({ [kind]: name } as MemoryScope)));
}

function writeOptionsOf({ ifVersion, idempotencyKey }: WriteFlags): MemoryWriteOptions {
  return { idempotencyKey, ...(ifVersion !== undefined && { ifVersion }) };
}

async function printWriteResult(
  key: string,
  result: MemoryWritten | MemoryConflict,
  { json }: CommonFlags,
): Promise<void> {
  if (json) await printJson(result);
  if (!result.ok) {
    const state = result.current ? `is at version ${result.current.version}` : 'has no value';
    throw invalidInput(`Nothing was written: "${key}" ${state}.`);
  }
  const done = `${result.repeated ? 'was already' : 'is'} ${result.deleted ? 'deleted' : 'set'}`;
  if (!json) await print(safeLine(`"${key}" ${done}, as version ${result.version}.`));
}

function previewValue({ deleted, value }: MemoryVersion): string {
  return deleted ? '(deleted)' : clip(safeJson(value), PREVIEW_BYTES);
}
