import { LRUCache } from 'lru-cache';

/** A shorter list is converted anew in well under a millisecond. */
const LEAST_ITEMS = 64;
const KEPT_CHARACTERS = 16 * 2 ** 20;

/** Converts a list one item at a time. What it makes of an item may depend only on those before it. */
export interface Conversion<Item> {
  add(item: Item): void;
}

interface Kept<Item, State> {
  items: readonly Item[];
  setting: string;
  conversion: State;
  size: number;
}

/**
 * Each of a run's requests holds the messages of the one before, and a few more. This keeps the conversions of long
 * lists, so that a step converts only what is new. Items are known by identity.
 */
export class Resumable<Item extends object, State extends Conversion<Item>> {
  readonly #byLastItem = new LRUCache<Item, Kept<Item, State>>({
    maxSize: KEPT_CHARACTERS,
    sizeCalculation: ({ size }) => size,
  });
  readonly #isFixed: (item: Item) => boolean;

  /** @param isFixed Whether an item will never change. A list that has any other is not kept. */
  constructor(isFixed: (item: Item) => boolean) {
    this.#isFixed = isFixed;
  }

  /**
   * A later call may add to the conversion that this returns, so copy from it at once.
   *
   * @param setting All else that a conversion by `begin` depends on.
   */
  convert(items: readonly Item[], setting: string, begin: () => State): State {
    const kept = this.#take(items, setting);
    const conversion = kept?.conversion ?? begin();
    const fresh = items.slice(kept?.items.length);
    for (const item of fresh) conversion.add(item);
    const last = items.at(-1);
    if (last && items.length >= LEAST_ITEMS && fresh.every(this.#isFixed)) {
      const size = (kept?.size ?? 0) + JSON.stringify(fresh).length;
      this.#byLastItem.set(last, { items: items.slice(), setting, conversion, size });
    }
    return conversion;
  }

  #take(items: readonly Item[], setting: string): Kept<Item, State> | undefined {
    const last = items.findLast((item) => this.#byLastItem.has(item));
    if (!last) return undefined;
    const kept = this.#byLastItem.get(last);
    this.#byLastItem.delete(last);
    return kept?.setting === setting && kept.items.every((item, at) => item === items[at]) ? kept : undefined;
  }
}
