import { randomUUID } from 'node:crypto';
import { setImmediate as breathe, setTimeout as sleep } from 'node:timers/promises';
import { PerdureError } from '../../agent/types/errors.js';
import { readSetting, writeSetting } from '../settings.js';
import type { Store } from '../store.js';
import type { Db } from '../tables.js';
import type { QueryRunner } from './scan-table.js';

const NAME = 'lease';
const RENEW_MS = 5000;
const LAPSE_MS = 60_000;
const POLL_MS = 100;

/** The sole right to collect or to rotate. Clocks decide only when it is taken over: each write checks it. */
export interface Lease {
  read: QueryRunner;
  write<T>(change: (db: Db) => Promise<T>): Promise<T>;
}

/** Waits for whoever has the lease to finish, or to fall silent. */
export async function withLease<T>(
  store: Store,
  signal: AbortSignal | undefined,
  use: (lease: Lease) => Promise<T>,
): Promise<T> {
  const mine = randomUUID();
  let renewedAt = 0;

  async function holderOf(db: Db) {
    const [token, at] = (await readSetting(db, NAME))?.split(' ') ?? [];
    return { token, lapsed: !token || Date.now() - Number(at) > LAPSE_MS };
  }
  async function claim(db: Db): Promise<true> {
    renewedAt = Date.now();
    await writeSetting(db, NAME, `${mine} ${renewedAt}`);
    return true;
  }
  // SQLite answers without giving up the thread, which a worker's heartbeats need too.
  const pause = () => breathe().then(() => signal?.throwIfAborted());

  const write: Lease['write'] = async (change) => {
    await pause();
    return store.write(async (db) => {
      if ((await holderOf(db)).token !== mine)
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
    await (Date.now() - renewedAt > RENEW_MS ? write(async () => undefined) : pause());
    return store.read(query);
  };

  await pause();
  while (!(await store.write(async (db) => (await holderOf(db)).lapsed && claim(db), NAME))) {
    do await sleep(POLL_MS).then(pause);
    while (!(await store.read(holderOf)).lapsed);
  }
  try {
    return await use({ read, write });
  } finally {
    // One that cannot be given back lapses.
    await store
      .write(async (db) => (await holderOf(db)).token === mine && writeSetting(db, NAME, ''), NAME)
      .catch(() => undefined);
  }
}
