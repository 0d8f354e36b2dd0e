/**
 * The stored, or "packed", form of a value. The first line lists the value's long strings. The rest is the
 * value's JSON, with those strings left empty. Each long string is a blob of its own, so a file or a large
 * prompt is stored once, however many messages, events and runs contain it. JSON's escapes preserve U+0000
 * and lone surrogates.
 *
 * An encrypted store encrypts the packed bytes. A hash is always taken of the unencrypted bytes.
 */
import { createHash } from 'node:crypto';
import { type PerdureError, storeRestoredError } from '../../agent/types/errors.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';

const LONG_STRING = 16_384;
/**
 * A file's base64 is long from this length, which is 256 bytes. A blob would save almost nothing on a smaller
 * file.
 */
const LONG_FILE = 344;

/** A long string's position among all the strings of its value, in document order, and the hash of its blob. */
type StringRef = [ordinal: number, hash: string];

export function hashOf(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64url');
}

export function nodeHash(parent: string | null, message: string): string {
  return hashOf(`${parent ?? ''}:${message}`);
}

/**
 * Garbage collection tombstones a blob or a node that it may delete, by putting this prefix before its hash.
 * The prefix sorts after every hash.
 */
export const TOMBSTONE_PREFIX = '~';

/**
 * The keys that content may be stored under. Every read must try both, since tombstoned content can still be
 * live.
 */
export function lookupKeys(hash: string): string[] {
  return [hash, TOMBSTONE_PREFIX + hash];
}

export function stripTombstone(name: string): string {
  return name.startsWith(TOMBSTONE_PREFIX) ? name.slice(1) : name;
}

/** Packs a value for a packed column, and encrypts it if the store has a key. */
export async function pack(db: Db, value: unknown): Promise<Buffer> {
  return db.keyring.seal(await packPlain(db, value));
}

/** Packs a value without encrypting it. Its long strings are written to the store as blobs. */
export async function packPlain(db: Db, value: unknown): Promise<Buffer> {
  const whole = JSON.stringify(value);
  if (whole.length < LONG_STRING && !whole.includes('"type":"file"')) return Buffer.from(`\n${whole}`);

  const long: [ordinal: number, text: string][] = [];
  let ordinal = 0;
  const rest = JSON.stringify(value, function (this: { type?: unknown }, key, item: unknown) {
    if (typeof item !== 'string') return item;
    const isLong = item.length >= (key === 'data' && this.type === 'file' ? LONG_FILE : LONG_STRING);
    if (isLong) long.push([ordinal, item]);
    ordinal++;
    return isLong ? '' : item;
  });
  const refs: StringRef[] = [];
  for (const [at, text] of long) refs.push([at, await putBlob(db, Buffer.from(`\n${JSON.stringify(text)}`))]);
  return Buffer.from(`${refs.length ? JSON.stringify(refs) : ''}\n${rest}`);
}

export async function unpack<T>(db: Db, data: Uint8Array): Promise<T> {
  return unpackPlain(db, db.keyring.open(data).toString());
}

/** Whether a packed value refers to blobs, so that unpacking it may take any amount of memory. */
export function hasLongStrings(db: Db, data: Uint8Array): boolean {
  return db.keyring.open(data).toString('latin1', 0, 1) !== '\n';
}

/** Unpacks a value that is not encrypted, or has been decrypted. */
export async function unpackPlain<T>(db: Db, text: string): Promise<T> {
  const lineEnd = text.indexOf('\n');
  if (lineEnd === 0) return JSON.parse(text);

  const long = new Map<number, string>();
  for (const [at, hash] of JSON.parse(text.slice(0, lineEnd)) as StringRef[]) {
    long.set(at, await unpack(db, await getBlob(db, hash)));
  }
  let ordinal = 0;
  return JSON.parse(text.slice(lineEnd), (_key, item: unknown) =>
    typeof item === 'string' ? (long.get(ordinal++) ?? item) : item,
  );
}

/**
 * Never skip this insert for content that is known to be stored. The stored copy may be tombstoned, and the
 * insert then makes the fresh copy that survives garbage collection.
 */
const insertBlob = prepared((db, { hash, data }: Tables['blobs']) =>
  db
    .insertInto('blobs')
    .values({ hash, data })
    .onConflict((conflict) => conflict.doNothing()),
);

export async function putBlob(db: Db, plain: Buffer): Promise<string> {
  const hash = hashOf(plain);
  await insertBlob(db, { hash, data: db.keyring.seal(plain) });
  return hash;
}

const selectBlob = prepared((db, { live, tombstoned }: { live: string; tombstoned: string }) =>
  db.selectFrom('blobs').select('data').where('hash', 'in', [live, tombstoned]),
);

export async function getBlob(db: Db, hash: string): Promise<Uint8Array> {
  const [row] = await selectBlob(db, { live: hash, tombstoned: TOMBSTONE_PREFIX + hash });
  if (!row) throw missingContent(hash);
  return row.data;
}

export function missingContent(hash: string): PerdureError {
  return storeRestoredError(`content ${hash}`);
}
