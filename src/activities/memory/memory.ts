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
import type { Store } from '../../store/store.js';
import type { Db, Tables } from '../../store/tables.js';
import { type IdempotencyScope, takeTurn } from '../idempotency/idempotency-scope.js';

type Row = Tables['memory'];

const MAX_VALUE_MIB = 4;
/** No UTF-8 holds this byte, so a prefix that it is added to is above every key with that prefix. */
const ABOVE_ALL = Buffer.of(0xff);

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

/** The memory of one scope, for a client or, given an `author`, for one attempt in a run. */
export function openMemory(store: Store, given: MemoryScope, author?: IdempotencyScope): Memory {
  const scope = nameOf(given);
  const rows = (db: Db) => db.selectFrom('memory').selectAll().where('scope', '=', scope);
  const versions = (db: Db, key: string) =>
    rows(db).where('key', '=', Buffer.from(key)).orderBy('version', 'desc');

  /**
   * A key as its next write finds it. If an earlier attempt has `made` that write, this is the key as it was
   * just before, so that a retry reads what that attempt read and comes to the same write.
   */
  async function look(db: Db, key: string, writeId: string | undefined) {
    // In this order, a write that an overtaken attempt makes between the two queries is still known for one.
    const latest = await versions(db, key).limit(1).executeTakeFirst();
    const made = writeId
      ? await db.selectFrom('memory').selectAll().where('write_id', '=', writeId).executeTakeFirst()
      : undefined;
    if (!made) return { before: latest };
    const earlier = versions(db, key).where('version', '=', made.version - 1);
    return { made, before: await earlier.executeTakeFirst() };
  }

  async function toVersion(db: Db, { key, version, value, at, origin }: Row): Promise<MemoryVersion> {
    const facts = {
      key: Buffer.from(key).toString(),
      version,
      at,
      ...(origin && { by: JSON.parse(origin) }),
    };
    if (value === null) return { ...facts, deleted: true };
    return { ...facts, value: structuredClone((await store.content.get<{ value: Json }>(db, value)).value) };
  }

  async function toVersions(db: Db, page: Row[]): Promise<MemoryVersion[]> {
    const found = [];
    for (const row of page) found.push(await toVersion(db, row));
    return found;
  }

  const toEntry = async (db: Db, row: Row | undefined) =>
    row?.value ? ((await toVersion(db, row)) as MemoryEntry) : undefined;

  async function append(db: Db, key: string, value: Json | undefined, version: number, writeId?: string) {
    await author?.place.checkNotSuperseded(db);
    const origin = await author?.place.origin(db);
    const row: Row = {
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
    await db
      .updateTable('memory')
      .set({ live: 0 })
      .where((where) => where.and({ scope, key: row.key, version: version - 1 }))
      .execute();
    await db.insertInto('memory').values(row).execute();
    return row;
  }

  /** A `value` of undefined deletes. */
  function write(key: string, value: Json | undefined, options: MemoryWriteOptions) {
    parseOrThrow(
      writeOptionsSchema,
      options,
      value === undefined ? 'memory.delete' : 'memory.set',
      'invalid_input',
    );
    const { ifVersion, idempotencyKey } = options;
    // `ifVersion: entry?.version` would drop the condition just when two writers race to make the key.
    if ('ifVersion' in options && ifVersion === undefined)
      throw invalid('ifVersion is undefined. Give 0 for a key that has no value, or leave the option out.');

    async function change(db: Db, writeId?: string): Promise<MemoryWritten | MemoryConflict> {
      const { made, before } = await look(db, key, writeId);
      const holds =
        ifVersion === undefined || (ifVersion === 0 ? !before?.value : ifVersion === before?.version);
      // A condition on an older version lost in the earlier attempt too. A newer one is from a listing.
      if (made && (holds || idempotencyKey !== undefined || ifVersion >= made.version))
        return { ok: true, repeated: true, ...(await toVersion(db, made)) };
      if (!holds) return { ok: false, current: await toEntry(db, before) };
      const row = await append(db, key, value, (before?.version ?? 0) + 1, writeId);
      return { ok: true, repeated: false, ...(await toVersion(db, row)) };
    }

    return takeTurn(author, [scope, key], idempotencyKey, async ({ writeId, taken }) => {
      const result = await store.write((db) => change(db, writeId), `memory/${scope}/${key}`);
      if (!result.ok) return result;
      taken();
      if (result.repeated && canonicalJson(result.value) !== canonicalJson(value))
        await author?.warnDropped(`The memory key "${key}"`);
      return result;
    });
  }

  const memory = {
    async get(key: string) {
      checkLabel('A key', key);
      return takeTurn(author, [scope, key], undefined, ({ writeId }) =>
        store.read(async (db) => toEntry(db, (await look(db, key, writeId)).before)),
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
      const start = Buffer.from(prefix);
      return store.read(async (db) => {
        const from = Buffer.from(after ?? '');
        const page = rows(db)
          .where('live', '=', 1)
          .where((where) => (from.compare(start) < 0 ? where('key', '>=', start) : where('key', '>', from)))
          .where('key', '<', Buffer.concat([start, ABOVE_ALL]));
        return toVersions(db, await page.orderBy('key').limit(limit).execute());
      });
    },
    async history(key: string, options: Parameters<Memory['history']>[1] = {}) {
      checkLabel('A key', key);
      parseOrThrow(historyOptionsSchema, options, 'memory.history', 'invalid_input');
      const { after, limit = DEFAULT_PAGE_SIZE } = options;
      return store.read(async (db) => {
        const page = versions(db, key).limit(limit);
        return toVersions(db, await (after ? page.where('version', '<', after) : page).execute());
      });
    },
  } satisfies Record<keyof Memory, unknown>;
  // The types of values are the caller's word.
  return memory as Memory;
}

function nameOf(scope: unknown): string {
  const [[kind = '', name] = [], ...others] = isObject(scope) ? Object.entries(scope) : [];
  if (others.length || !['namespace', 'agent', 'run'].includes(kind))
    throw invalid('A memory scope must be exactly one of { namespace }, { agent } and { run }.');
  checkLabel(`The ${kind} of a memory scope`, name);
  return `${kind}:${name}`;
}
