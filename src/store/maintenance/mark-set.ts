/**
 * The set of hashes that some rows refer to, directly or through other content. Garbage collection and export
 * both use it. Marking is conservative: any string that looks like a hash is marked, wherever it appears.
 */
import { lookupKeys, stripTombstone } from '../content/packing.js';
import type { Keyring } from '../crypto/keyring.js';
import { layoutOf, type TableName } from '../table-layout.js';
import { batchesOf, PAGE_SIZE, type QueryRunner, type UntypedRow } from './scan-table.js';

const HASH = /^[\w-]{43}$/;
/** The closing quote is not consumed, because it may really be the opening quote of the next string. */
const QUOTED_HASH = /"([\w-]{43})(?=")/g;
const BLOBS_PER_QUERY = 16;

export type ContentItem =
  { node: string; parent: string | null; message: string } | { blob: string; data: string };

export class MarkSet {
  readonly #read: QueryRunner;
  readonly #keyring: Keyring;
  /** The marked hashes, sharded by their first character, since one Set can have only 2^24 entries. */
  readonly #marked = new Map<string, Set<string>>();
  /** Marked hashes whose content has not been read yet. */
  readonly #pending: string[] = [];

  constructor(read: QueryRunner, keyring: Keyring) {
    this.#read = read;
    this.#keyring = keyring;
  }

  has(hash: string): boolean {
    return this.#marked.get(hash.charAt(0))?.has(hash) ?? false;
  }

  /** Marks the hashes that appear in the rows. `traverse` then marks what those hashes lead to. */
  markRows(table: TableName, rows: readonly UntypedRow[]): void {
    const { refs, packed } = layoutOf(table);
    for (const row of rows) {
      for (const column of refs) this.#markText(String(row[column]));
      const data = packed && row[packed];
      if (data instanceof Uint8Array) this.#markText(this.#keyring.open(data).toString());
    }
  }

  /**
   * Marks all the content that is reachable from the marked hashes. Yields each node and blob once in the
   * set's life.
   */
  async *traverse(): AsyncGenerator<ContentItem> {
    while (this.#pending.length) {
      const hashes = new Set(this.#pending.splice(-PAGE_SIZE));
      const keys = [...hashes].flatMap(lookupKeys);
      const nodes = await this.#read((db) =>
        db.selectFrom('nodes').selectAll().where('hash', 'in', keys).execute(),
      );
      for (const { hash, parent, message } of nodes) {
        if (!hashes.delete(stripTombstone(hash))) continue;
        for (const next of parent ? [parent, message] : [message]) this.#mark(next);
        yield { node: stripTombstone(hash), parent, message };
      }
      for (const batch of batchesOf([...hashes], BLOBS_PER_QUERY)) {
        const blobs = await this.#read((db) =>
          db.selectFrom('blobs').selectAll().where('hash', 'in', batch.flatMap(lookupKeys)).execute(),
        );
        for (const row of blobs) {
          if (!hashes.delete(stripTombstone(row.hash))) continue;
          const data = this.#keyring.open(row.data).toString();
          this.#markText(data);
          yield { blob: stripTombstone(row.hash), data };
        }
      }
    }
  }

  #markText(text: string): void {
    if (HASH.test(text)) this.#mark(text);
    // The hash is copied, because a regular expression's match would keep the whole text in memory.
    for (const [, hash = ''] of text.matchAll(QUOTED_HASH)) this.#mark(Buffer.from(hash).toString());
  }

  #mark(hash: string): void {
    const shard = this.#marked.get(hash.charAt(0)) ?? new Set();
    if (shard.has(hash)) return;
    this.#marked.set(hash.charAt(0), shard.add(hash));
    this.#pending.push(hash);
  }
}
