import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  PRESENCE_RENEWAL_MS,
  type Presence,
  removePresence,
  renewPresence,
} from '../store/records/presence.js';
import type { Store } from '../store/store.js';

/** A shutdown waits no longer than this for a store that is away. The row then lapses by itself. */
const REMOVAL_MS = 2000;

/** Tells the store's other workers which agents this one has. Resolves with a function that withdraws that. */
export async function keepPresence(store: Store, presence: Presence): Promise<() => Promise<void>> {
  const id = randomUUID();
  const renew = () => store.write((db) => renewPresence(db, id, presence), '\tpresence');
  await renew();
  let renewing: Promise<void> | undefined;
  const timer = setInterval(() => {
    renewing ??= renew()
      .catch(() => undefined)
      .finally(() => {
        renewing = undefined;
      });
  }, PRESENCE_RENEWAL_MS).unref();
  return async () => {
    clearInterval(timer);
    const removing = Promise.resolve(renewing).then(() => store.write((db) => removePresence(db, id)));
    await Promise.race([removing, sleep(REMOVAL_MS, undefined, { ref: false })]);
  };
}
