import { LRUCache } from 'lru-cache';
import type { Message } from '../../agent/types/messages.js';
import { preparedForRows } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import {
  getBlob,
  hasLongStrings,
  lookupKeys,
  missingContent,
  nodeHash,
  packPlain,
  putBlob,
  stripTombstone,
  unpack,
} from './packing.js';

interface Link {
  parent: string | null;
  message: string;
}

/**
 * A whole transcript. It shares the cache of values, because it keeps its messages alive and so must count
 * against the same size limit.
 */
interface Transcript {
  head: string;
  messages: Message[];
  size: number;
}

/** Ends the reading of a transcript that was expected to be small. */
class TooLarge extends Error {}

const transcriptKey = (head: string) => `transcript:${head}`;

const CACHED_CHARACTERS = 64 * 2 ** 20;
const CACHED_LINKS = 100_000;
const LINKS_PER_QUERY = 256;
const VALUES_PER_QUERY = 32;

const insertNodes = preparedForRows((db, nodes: Tables['nodes'][]) =>
  db
    .insertInto('nodes')
    .values(nodes.map(({ hash, parent, message }) => ({ hash, parent, message })))
    .onConflict((conflict) => conflict.doNothing()),
);

const selectBlobs = preparedForRows((db, keys: { key: string }[]) =>
  db
    .selectFrom('blobs')
    .select(['hash', 'data'])
    .where(
      'hash',
      'in',
      keys.map(({ key }) => key),
    ),
);

/**
 * Stores and caches immutable values and transcripts by hash. The content under a hash never changes, so a
 * cached entry is never stale and a step reads only what is new. Readers share the cached values, which are
 * therefore frozen.
 */
export class Content {
  readonly #values = new LRUCache<string, object>({ maxSize: CACHED_CHARACTERS });
  readonly #links = new LRUCache<string, Link>({ maxSize: CACHED_LINKS, sizeCalculation: () => 1 });

  async put(db: Db, value: object): Promise<string> {
    return putBlob(db, await packPlain(db, value));
  }

  async get<T extends object>(db: Db, hash: string): Promise<T> {
    const cached = this.#values.get(hash);
    if (cached) return cached as T;
    return this.#unpackAndCache(db, hash, await getBlob(db, hash));
  }

  /** Appends messages, or the hashes of stored messages, to the transcript at `head`. Returns the new head. */
  async append(db: Db, head: string | null, messages: readonly (Message | string)[]): Promise<string | null> {
    const nodes: (Link & { hash: string })[] = [];
    let parent = head;
    for (const item of messages) {
      const message = typeof item === 'string' ? item : await this.put(db, item);
      const hash = nodeHash(parent, message);
      nodes.push({ hash, parent, message });
      // The cached link is correct even if the transaction fails, and the cache never causes an insert to be
      // skipped.
      this.#links.set(hash, { parent, message });
      parent = hash;
    }
    await insertNodes(db, nodes);
    return parent;
  }

  async lastMessage(db: Db, head: string): Promise<Message> {
    return this.get(db, (this.#links.get(head) ?? (await this.#loadLinks(db, head))).message);
  }

  async transcript(db: Db, head: string | null): Promise<Message[]> {
    return (await this.sizedTranscript(db, head)).messages;
  }

  /** Like `transcript`, but gives up, before it has used much memory, on one that may be larger than `maxSize`. */
  async smallTranscript(db: Db, head: string | null, maxSize: number): Promise<Message[] | undefined> {
    try {
      return (await this.sizedTranscript(db, head, maxSize)).messages;
    } catch (error) {
      if (error instanceof TooLarge) return undefined;
      throw error;
    }
  }

  /**
   * Reads the transcript that ends at `head`, with its approximate size in bytes. It extends the longest cached prefix,
   * and replaces that in the cache.
   */
  async sizedTranscript(
    db: Db,
    head: string | null,
    maxSize = Number.POSITIVE_INFINITY,
  ): Promise<{ messages: Message[]; size: number }> {
    const hashes: string[] = [];
    let prefix: Transcript | undefined;
    for (let hash = head; hash !== null; ) {
      prefix = this.#values.get(transcriptKey(hash)) as Transcript | undefined;
      if (prefix) break;
      const link: Link = this.#links.get(hash) ?? (await this.#loadLinks(db, hash));
      hashes.push(link.message);
      hash = link.parent;
    }
    hashes.reverse();
    const messages = prefix?.messages.slice() ?? [];
    let size = prefix?.size ?? 0;
    for (let at = 0; at < hashes.length && size <= maxSize; at += VALUES_PER_QUERY) {
      const batch = hashes.slice(at, at + VALUES_PER_QUERY);
      for (const message of await this.#getAll<Message>(db, batch, Number.isFinite(maxSize))) {
        messages.push(message);
        size += freeze(message);
      }
    }
    if (size > maxSize) throw new TooLarge();
    if (head === null || hashes.length === 0) return { messages, size };
    if (prefix) this.#values.delete(transcriptKey(prefix.head));
    this.#values.set(transcriptKey(head), { head, messages, size } satisfies Transcript, { size });
    return { messages: messages.slice(), size };
  }

  /**
   * Reads the messages from index `start` up to `end` of the transcript that ends at `head`. Of the other messages, it
   * reads only the hashes.
   */
  async transcriptSlice(db: Db, head: string | null, start: number, end: number): Promise<Message[]> {
    const hashes: string[] = [];
    for (let hash = head; hash !== null; ) {
      const link: Link = this.#links.get(hash) ?? (await this.#loadLinks(db, hash));
      hashes.push(link.message);
      hash = link.parent;
    }
    const wanted = hashes.reverse().slice(start, end);
    const messages: Message[] = [];
    for (let at = 0; at < wanted.length; at += VALUES_PER_QUERY)
      messages.push(...(await this.#getAll<Message>(db, wanted.slice(at, at + VALUES_PER_QUERY))));
    return messages;
  }

  /** Evicts a transcript that will not grow any more, so that finished runs do not fill the cache. */
  evictTranscript(head: string | null): void {
    for (let hash = head; hash !== null; ) {
      const link = this.#links.peek(hash);
      if (!link) return;
      this.#links.delete(hash);
      this.#values.delete(transcriptKey(hash));
      this.#values.delete(link.message);
      hash = link.parent;
    }
  }

  /** Empties the caches. Garbage collection calls this after it has deleted content. */
  clearCache(): void {
    this.#values.clear();
    this.#links.clear();
  }

  /** Returns the values for `hashes`, and fetches the uncached ones in one round trip. */
  async #getAll<T extends object>(db: Db, hashes: string[], onlySmall = false): Promise<T[]> {
    const values = new Map(hashes.map((hash) => [hash, this.#values.get(hash)]));
    const missing = hashes.filter((hash) => !values.get(hash));
    const rows = await selectBlobs(
      db,
      missing.flatMap(lookupKeys).map((key) => ({ key })),
    );
    if (onlySmall && rows.some(({ data }) => hasLongStrings(db, data))) throw new TooLarge();
    for (const { hash, data } of rows)
      values.set(stripTombstone(hash), await this.#unpackAndCache(db, stripTombstone(hash), data));
    return hashes.map((hash) => {
      const value = values.get(hash);
      if (!value) throw missingContent(hash);
      return value as T;
    });
  }

  async #unpackAndCache<T extends object>(db: Db, hash: string, data: Uint8Array): Promise<T> {
    const value = await unpack<T>(db, data);
    this.#values.set(hash, value, { size: freeze(value) });
    return value;
  }

  /**
   * Fetches and caches a node with its nearest ancestors. The query stops at an ancestor that is tombstoned.
   */
  async #loadLinks(db: Db, head: string): Promise<Link> {
    const rows = await db
      .withRecursive('chain(hash, parent, message)', (query) =>
        query
          .selectFrom('nodes')
          .select(['hash', 'parent', 'message'])
          .where('hash', 'in', lookupKeys(head))
          .unionAll(
            query
              .selectFrom('nodes')
              .innerJoin('chain', 'chain.parent', 'nodes.hash')
              .select(['nodes.hash', 'nodes.parent', 'nodes.message']),
          ),
      )
      .selectFrom('chain')
      .selectAll()
      .limit(LINKS_PER_QUERY)
      .execute();
    for (const { hash, parent, message } of rows) this.#links.set(stripTombstone(hash), { parent, message });
    const link = this.#links.get(head);
    if (!link) throw missingContent(head);
    return link;
  }
}

/** Freezes a value deeply, and returns its approximate size in bytes. */
function freeze(value: unknown): number {
  if (typeof value === 'string') return value.length + 16;
  if (typeof value !== 'object' || value === null) return 8;
  Object.freeze(value);
  return Object.values(value).reduce<number>((size, item) => size + freeze(item), 48);
}
