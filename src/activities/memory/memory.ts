import { canonicalJson, isObject, type Json } from '../../agent/types/json.js';
import type {
  Memory,
  MemoryConflict,
  MemoryEntry,
  MemoryScope,
  MemoryVersion,
  MemoryWriteOptions,
  MemoryWritten,
} from '../../agent/types/memory.js';
import { parseOrThrow } from '../../schema/options.js';
import {
  checkLabel,
  DEFAULT_PAGE_SIZE,
  exactJson,
  invalid,
  labelOption,
  pageSizeOption,
  prefixOption,
  storageOptionsSchema,
  wholeNumberOption,
} from '../../schema/storage-input.js';
import {
  findLatestVersion,
  findVersion,
  findVersionByWriteId,
  insertVersion,
  listLiveVersions,
  listVersions,
  type MemoryRow,
} from '../../store/records/memory.js';
import type { Store } from '../../store/store.js';
import type { Db } from '../../store/tables.js';
import { type IdempotencyScope, withWriteId } from '../idempotency/idempotency-scope.js';

const MAX_VALUE_MIB = 4;

const writeOptionsSchema = storageOptionsSchema<MemoryWriteOptions>({
  ifVersion: wholeNumberOption(0),
  idempotencyKey: labelOption,
});
const listOptionsSchema = storageOptionsSchema<Parameters<Memory['list']>[0]>({
  prefix: prefixOption,
  limit: pageSizeOption,
  after: labelOption,
});
const historyOptionsSchema = storageOptionsSchema<Parameters<Memory['history']>[1]>({
  limit: pageSizeOption,
  after: wholeNumberOption(1),
});

/** Opens the memory of one scope. An attempt in a run passes `idempotency`, and a client does not. */
export function openMemory(store: Store, given: MemoryScope, idempotency?: IdempotencyScope): Memory {
  const scope = scopeNameOf(given);

  /**
   * Reads the version that a write to the key starts from. If an earlier attempt has made that write already, `before`
   * is the version that preceded it. A retry therefore reads what the earlier attempt read, and makes the same write.
   */
  async function readBeforeWrite(db: Db, key: string, writeId: string | undefined) {
    // The order matters. If a superseded attempt makes the write between these two queries, the second query finds it.
    const latest = await findLatestVersion(db, scope, key);
    const earlierWrite = writeId ? await findVersionByWriteId(db, writeId) : undefined;
    if (!earlierWrite) return { before: latest };
    return { earlierWrite, before: await findVersion(db, scope, key, earlierWrite.version - 1) };
  }

  async function toVersion(db: Db, { key, version, value, at, origin }: MemoryRow): Promise<MemoryVersion> {
    const common = {
      key: Buffer.from(key).toString(),
      version,
      at,
      ...(origin && { by: JSON.parse(origin) }),
    };
    if (value === null) return { ...common, deleted: true };
    return { ...common, value: structuredClone((await store.content.get<{ value: Json }>(db, value)).value) };
  }

  async function toVersions(db: Db, page: MemoryRow[]): Promise<MemoryVersion[]> {
    const found = [];
    for (const row of page) found.push(await toVersion(db, row));
    return found;
  }

  const toEntry = async (db: Db, row: MemoryRow | undefined) =>
    row?.value ? ((await toVersion(db, row)) as MemoryEntry) : undefined;

  async function append(db: Db, key: string, value: Json | undefined, version: number, writeId?: string) {
    await idempotency?.callSite.checkNotSuperseded(db);
    const origin = await idempotency?.callSite.origin(db);
    const row: MemoryRow = {
      scope,
      key: Buffer.from(key),
      version,
      live: value === undefined ? 0 : 1,
      value: value === undefined ? null : await store.content.put(db, { value }),
      write_id: writeId ?? null,
      run_id: origin?.runId ?? null,
      origin: origin ? JSON.stringify(origin) : null,
      at: new Date().toISOString(),
    };
    await insertVersion(db, row);
    return row;
  }

  /** Sets a key, or deletes it if `value` is undefined. */
  function write(key: string, value: Json | undefined, options: MemoryWriteOptions) {
    parseOrThrow(
      writeOptionsSchema,
      options,
      value === undefined ? 'memory.delete' : 'memory.set',
      'invalid_input',
    );
    const { ifVersion, idempotencyKey } = options;
    // Otherwise `ifVersion: entry?.version` would have no condition when two writers race to create the key.
    if ('ifVersion' in options && ifVersion === undefined)
      throw invalid('ifVersion is undefined. Give 0 for a key that has no value, or leave the option out.');

    async function change(db: Db, writeId?: string): Promise<MemoryWritten | MemoryConflict> {
      const { earlierWrite, before } = await readBeforeWrite(db, key, writeId);
      const isConditionMet =
        ifVersion === undefined || (ifVersion === 0 ? !before?.value : ifVersion === before?.version);
      // If `ifVersion` is older than the version that the earlier write replaced, this call conflicted in the
      // earlier attempt too, and the write belongs to a later call. A newer `ifVersion` comes from a listing, which
      // shows the earlier write.
      if (
        earlierWrite &&
        (isConditionMet || idempotencyKey !== undefined || ifVersion >= earlierWrite.version)
      )
        return { ok: true, repeated: true, ...(await toVersion(db, earlierWrite)) };
      if (!isConditionMet) return { ok: false, current: await toEntry(db, before) };
      const row = await append(db, key, value, (before?.version ?? 0) + 1, writeId);
      return { ok: true, repeated: false, ...(await toVersion(db, row)) };
    }

    return withWriteId(idempotency, [scope, key], idempotencyKey, async ({ writeId, markWritten }) => {
      const result = await store.write((db) => change(db, writeId), `memory/${scope}/${key}`);
      if (!result.ok) return result;
      markWritten();
      if (result.repeated && canonicalJson(result.value) !== canonicalJson(value))
        await idempotency?.warnDropped(`The memory key "${key}"`);
      return result;
    });
  }

  const memory = {
    async get(key: string) {
      checkLabel('A key', key);
      return withWriteId(idempotency, [scope, key], undefined, ({ writeId }) =>
        store.read(async (db) => toEntry(db, (await readBeforeWrite(db, key, writeId)).before)),
      );
    },
    async set(key: string, value: unknown, options: MemoryWriteOptions = {}) {
      checkLabel('A key', key);
      return write(key, exactJson(`The memory key "${key}"`, value, MAX_VALUE_MIB).value, options);
    },
    async delete(key: string, options: MemoryWriteOptions = {}) {
      checkLabel('A key', key);
      return write(key, undefined, options);
    },
    async list(options: Parameters<Memory['list']>[0] = {}) {
      parseOrThrow(listOptionsSchema, options, 'memory.list', 'invalid_input');
      const { prefix = '', after, limit = DEFAULT_PAGE_SIZE } = options;
      return store.read(async (db) =>
        toVersions(db, await listLiveVersions(db, scope, { prefix, after, limit })),
      );
    },
    async history(key: string, options: Parameters<Memory['history']>[1] = {}) {
      checkLabel('A key', key);
      parseOrThrow(historyOptionsSchema, options, 'memory.history', 'invalid_input');
      const { after, limit = DEFAULT_PAGE_SIZE } = options;
      return store.read(async (db) => toVersions(db, await listVersions(db, scope, key, { after, limit })));
    },
  } satisfies Record<keyof Memory, unknown>;
  // The caller chooses the types of the values, and nothing checks them.
  return memory as Memory;
}

function scopeNameOf(scope: unknown): string {
  const [[kind = '', name] = [], ...others] = isObject(scope) ? Object.entries(scope) : [];
  if (others.length || !['namespace', 'agent', 'run'].includes(kind))
    throw invalid('A memory scope must be exactly one of { namespace }, { agent } and { run }.');
  checkLabel(`The ${kind} of a memory scope`, name);
  return `${kind}:${name}`;
}
