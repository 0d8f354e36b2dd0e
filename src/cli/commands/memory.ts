import type {
  Memory,
  MemoryConflict,
  MemoryScope,
  MemoryVersion,
  MemoryWriteOptions,
  MemoryWritten,
} from '../../agent/types/memory.js';
import { clip } from '../../agent/types/text.js';
import { directLink, withClient } from '../connection.js';
import { toSecond } from '../display/layout.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { describeOrigin, printListing } from '../display/table.js';
import type { DataFlags, PageFlags } from '../flags/common.js';
import { invalid, readJson } from '../input/arguments.js';

type WriteFlags = DataFlags & MemoryWriteOptions;

const PREVIEW_BYTES = 60;

export async function get(scope: string, key: string, flags: DataFlags): Promise<void> {
  const entry = await withMemory(scope, flags, (memory) => memory.get(key));
  if (!entry) throw invalid(`The key "${key}" has no value in ${scope}.`);
  await printJson(flags.json ? entry : entry.value);
}

export async function set(scope: string, key: string, given: string, flags: WriteFlags): Promise<void> {
  const value = await readJson('The value', given);
  await report(
    key,
    await withMemory(scope, flags, (memory) => memory.set(key, value, options(flags))),
    flags,
  );
}

export async function remove(scope: string, key: string, flags: WriteFlags): Promise<void> {
  const result = await withMemory(scope, flags, async (memory) => {
    // A mistyped key must not pass for a value that is gone.
    if ((await memory.history(key, { limit: 1 })).length === 0)
      throw invalid(`There is no key "${key}" in ${scope}.`);
    return memory.delete(key, options(flags));
  });
  await report(key, result, flags);
}

export async function list(scope: string, flags: DataFlags & PageFlags & { prefix?: string }): Promise<void> {
  const { prefix, limit, after } = flags;
  const page = await withMemory(scope, flags, (memory) => memory.list({ prefix, limit, after }));
  await printListing(page, flags, {
    columns: {
      KEY: ({ key }) => key,
      VERSION: ({ version }) => version,
      WRITTEN: ({ at }) => toSecond(at),
      VALUE: preview,
    },
    empty: 'No keys.',
    cursor: ({ key }) => key,
  });
}

export async function history(
  scope: string,
  key: string,
  flags: DataFlags & { limit: number; after?: number },
): Promise<void> {
  const { limit, after } = flags;
  const page = await withMemory(scope, flags, (memory) => memory.history(key, { limit, after }));
  await printListing(page, flags, {
    columns: {
      VERSION: ({ version }) => version,
      WRITTEN: ({ at }) => toSecond(at),
      BY: ({ by }) => describeOrigin(by),
      VALUE: preview,
    },
    empty: 'No versions.',
    cursor: ({ version }) => version,
  });
}

async function withMemory<T>(
  given: string,
  flags: DataFlags,
  use: (memory: Memory) => Promise<T>,
): Promise<T> {
  const [, kind, name] = /^(namespace|agent|run):(.+)$/s.exec(given) ?? [];
  if (!kind) throw invalid(`The scope must be namespace:NAME, agent:NAME or run:ID, but is "${given}".`);
  return withClient(await directLink(flags), (client) => use(client.memory({ [kind]: name } as MemoryScope)));
}

function options({ ifVersion, idempotencyKey }: WriteFlags): MemoryWriteOptions {
  return { idempotencyKey, ...(ifVersion !== undefined && { ifVersion }) };
}

async function report(
  key: string,
  result: MemoryWritten | MemoryConflict,
  { json }: DataFlags,
): Promise<void> {
  if (json) await printJson(result);
  if (!result.ok) {
    const state = result.current ? `is at version ${result.current.version}` : 'has no value';
    throw invalid(`Nothing was written: "${key}" ${state}.`);
  }
  const done = `${result.repeated ? 'was already' : 'is'} ${result.deleted ? 'deleted' : 'set'}`;
  if (!json) await print(safeLine(`"${key}" ${done}, as version ${result.version}.`));
}

function preview({ deleted, value }: MemoryVersion): string {
  return deleted ? '(deleted)' : clip(safeJson(value), PREVIEW_BYTES);
}
