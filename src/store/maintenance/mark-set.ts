/** Finds the content that rows refer to. Any string that is shaped like a hash counts, wherever it stands. */

import { lookupKeys, stripTombstone } from '../content/packing.js';
import type { Keyring } from '../crypto/keyring.js';
import { layoutOf, type TableName } from '../table-layout.js';
import { batchesOf, PAGE_SIZE, type QueryRunner, type UntypedRow } from './scan-table.js';

const HASH = /^[\w-]{43}$/;
/** The closing quote is left for the next match, in case it is really an opening one. */
const QUOTED_HASH = /"([\w-]{43})(?=")/g;
const BLOBS_PER_QUERY = 16;

export type ContentItem =
  { node: string; parent: string | null; message: string } | { blob: string; data: string };

export class MarkSet {
  readonly #read: QueryRunner;
  readonly #keyring: Keyring;
  /** By their first character, since one Set takes only 2^24 entries. */
  readonly #seen = new Map<string, Set<string>>();
  readonly #pending: string[] = [];

  constructor(read: QueryRunner, keyring: Keyring) {
    this.#read = read;
    this.#keyring = keyring;
  }

  has(hash: string): boolean {
    return this.#seen.get(hash.charAt(0))?.has(hash) ?? false;
  }

  markRows(table: TableName, rows: readonly UntypedRow[]): void {
    const { refs, packed } = layoutOf(table);
    for (const row of rows) {
      for (const column of refs) this.#noteText(String(row[column]));
      const data = packed && row[packed];
      if (data instanceof Uint8Array) this.#noteText(this.#keyring.open(data).toString());
    }
  }

  /** Gives each node and blob that what has been noted leads to, and that it has not given before. */
  async *traverse(): AsyncGenerator<ContentItem> {
    while (this.#pending.length) {
      const hashes = new Set(this.#pending.splice(-PAGE_SIZE));
      const names = [...hashes].flatMap(lookupKeys);
      const nodes = await this.#read((db) =>
        db.selectFrom('nodes').selectAll().where('hash', 'in', names).execute(),
      );
      for (const { hash, parent, message } of nodes) {
        if (!hashes.delete(stripTombstone(hash))) continue;
        for (const next of parent ? [parent, message] : [message]) this.#note(next);
        yield { node: stripTombstone(hash), parent, message };
      }
      for (const batch of batchesOf([...hashes], BLOBS_PER_QUERY)) {
        const blobs = await this.#read((db) =>
          db.selectFrom('blobs').selectAll().where('hash', 'in', batch.flatMap(lookupKeys)).execute(),
        );
        for (const row of blobs) {
          if (!hashes.delete(stripTombstone(row.hash))) continue;
          const data = this.#keyring.open(row.data).toString();
          this.#noteText(data);
          yield { blob: stripTombstone(row.hash), data };
        }
      }
    }
  }

  #noteText(text: string): void {
    if (HASH.test(text)) this.#note(text);
    // A match would keep the whole text in memory, and a copy does not.
    for (const [, hash = ''] of text.matchAll(QUOTED_HASH)) this.#note(Buffer.from(hash).toString());
  }

  #note(hash: string): void {
    const shard = this.#seen.get(hash.charAt(0)) ?? new Set();
    if (shard.has(hash)) return;
    this.#seen.set(hash.charAt(0), shard.add(hash));
    this.#pending.push(hash);
  }
}
