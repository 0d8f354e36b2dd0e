import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `find` finds something, for up to a minute. */
export async function until<T>(find: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (const giveUpAt = Date.now() + 60_000; Date.now() < giveUpAt; await sleep(25)) {
    const found = await find();
    if (found) return found;
  }
  throw new Error(`This did not come true within a minute: ${find}`);
}
