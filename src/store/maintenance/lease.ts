import { randomUUID } from 'node:crypto';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { PerdureError } from '../../agent/types/errors.js';
import { readSetting, writeSetting } from '../settings.js';
import type { Store } from '../store.js';
import type { Db } from '../tables.js';
import type { QueryRunner } from './scan-table.js';

const NAME = 'lease';
const RENEW_MS = 5000;
const EXPIRY_MS = 60_000;
const POLL_MS = 100;

/**
 * The exclusive right to collect garbage or to rotate keys. Clocks decide only when an abandoned lease may be
 * taken over. Safety does not depend on them, because every write checks in its transaction that it still
 * owns the lease. Reads and writes both renew the lease.
 */
export interface Lease {
  read: QueryRunner;
  write<T>(change: (db: Db) => Promise<T>): Promise<T>;
}

/** Runs `use` with the lease. First waits until the current owner releases the lease, or lets it expire. */
export async function withLease<T>(
  store: Store,
  signal: AbortSignal | undefined,
  use: (lease: Lease) => Promise<T>,
): Promise<T> {
  const ownToken = randomUUID();
  let renewedAt = 0;

  async function readOwner(db: Db) {
    const [token, at] = (await readSetting(db, NAME))?.split(' ') ?? [];
    return { token, expired: !token || Date.now() - Number(at) > EXPIRY_MS };
  }
  async function claim(db: Db): Promise<true> {
    renewedAt = Date.now();
    await writeSetting(db, NAME, `${ownToken} ${renewedAt}`);
    return true;
  }
  // SQLite's calls never yield to the event loop, so this does. A worker's heartbeats need the thread too.
  const yieldToEventLoop = () => setImmediate().then(() => signal?.throwIfAborted());

  const write: Lease['write'] = async (change) => {
    await yieldToEventLoop();
    return store.write(async (db) => {
      if ((await readOwner(db)).token !== ownToken)
        throw new PerdureError(
          'interrupted',
          'Another collection or rotation has taken over from this one.',
          {
            retryable: true,
          },
        );
      await claim(db);
      return change(db);
    }, NAME);
  };
  const read: QueryRunner = async (query) => {
    await (Date.now() - renewedAt > RENEW_MS ? write(async () => undefined) : yieldToEventLoop());
    return store.read(query);
  };

  await yieldToEventLoop();
  while (!(await store.write(async (db) => (await readOwner(db)).expired && claim(db), NAME))) {
    do await sleep(POLL_MS).then(yieldToEventLoop);
    while (!(await store.read(readOwner)).expired);
  }
  try {
    return await use({ read, write });
  } finally {
    // If the lease cannot be released, it expires.
    await store
      .write(async (db) => (await readOwner(db)).token === ownToken && writeSetting(db, NAME, ''), NAME)
      .catch(() => undefined);
  }
}
