import { LRUCache } from 'lru-cache';

/** A shorter list is not cached, since it is converted in well under a millisecond. */
const MIN_CACHED_ITEMS = 64;
const MAX_CACHED_CHARACTERS = 16 * 2 ** 20;

/**
 * Converts a list one item at a time. The result for an item may depend only on that item and the earlier
 * ones.
 */
export interface Conversion<Item> {
  add(item: Item): void;
}

interface CacheEntry<Item, State> {
  items: readonly Item[];
  variant: string;
  conversion: State;
  size: number;
}

/**
 * Caches the conversions of long lists, so that a step converts only the new items. Each of a run's requests
 * repeats the messages of the request before, and adds a few. Items are compared by identity.
 */
export class ConversionCache<Item extends object, State extends Conversion<Item>> {
  readonly #byLastItem = new LRUCache<Item, CacheEntry<Item, State>>({
    maxSize: MAX_CACHED_CHARACTERS,
    sizeCalculation: ({ size }) => size,
  });
  readonly #isImmutable: (item: Item) => boolean;

  /** @param isImmutable Whether an item will never change. Only a list of such items is cached. */
  constructor(isImmutable: (item: Item) => boolean) {
    this.#isImmutable = isImmutable;
  }

  /**
   * A later call may add to the conversion that this returns, so the caller must copy from it at once.
   *
   * @param variant Everything but the items that the conversion depends on.
   */
  convert(items: readonly Item[], variant: string, begin: () => State): State {
    const cached = this.#take(items, variant);
    const conversion = cached?.conversion ?? begin();
    const fresh = items.slice(cached?.items.length);
    for (const item of fresh) conversion.add(item);
    const last = items.at(-1);
    if (last && items.length >= MIN_CACHED_ITEMS && fresh.every(this.#isImmutable)) {
      const size = (cached?.size ?? 0) + JSON.stringify(fresh).length;
      this.#byLastItem.set(last, { items: items.slice(), variant, conversion, size });
    }
    return conversion;
  }

  #take(items: readonly Item[], variant: string): CacheEntry<Item, State> | undefined {
    const last = items.findLast((item) => this.#byLastItem.has(item));
    if (!last) return undefined;
    const cached = this.#byLastItem.get(last);
    this.#byLastItem.delete(last);
    return cached?.variant === variant && cached.items.every((item, at) => item === items[at])
      ? cached
      : undefined;
  }
}
