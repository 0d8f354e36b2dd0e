/**
 * Lets one worker at a time talk to the authorization server about a grant. A provider that rotates refresh tokens takes
 * the second use of one for theft, and revokes the grant.
 *
 * The lease is a field of the grant. One transaction takes it, and another stores the outcome and releases it, so no
 * transaction is open during a request. It outlasts the requests' timeout, and so it expires only if its worker has died
 * or frozen.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { storeTime } from '../store/clock.js';
import { findGrant, type GrantRecord, grantLock, saveGrant } from '../store/records/grants.js';
import type { Store } from '../store/store.js';
import type { Db } from '../store/tables.js';
import { PROVIDER_TIMEOUT_MS } from './provider-requests.js';

const LEASE_MS = PROVIDER_TIMEOUT_MS + 10_000;
const POLL_MS = 100;
const SAVE_PAUSES_MS = [100, 400, 1500, 3000, 5000];

export interface GrantHandle {
  store: Store;
  id: string;
  /** The record with which the grant begins. */
  blank: GrantRecord;
  signal: AbortSignal;
}

export interface GrantView {
  grant: GrantRecord;
  now: number;
}

/** Applies the outcome of a request to the grant as it is by then, which a callback or an operator may have changed. */
export type GrantChange = (view: GrantView) => void;

export async function viewGrant(db: Db, { id, blank }: GrantHandle): Promise<GrantView> {
  const [grant, now] = await Promise.all([findGrant(db, id), storeTime(db)]);
  return { grant: grant ?? structuredClone(blank), now: now.getTime() };
}

/**
 * Runs `work` with the lease, and stores its change. It waits while another worker has the lease, and returns false without
 * running `work` as soon as `isNeeded` no longer holds.
 */
export async function withGrantLease(
  handle: GrantHandle,
  isNeeded: (view: GrantView) => boolean,
  work: (view: GrantView) => Promise<GrantChange>,
): Promise<boolean> {
  const holder = randomUUID();
  const view = await acquire(handle, holder, isNeeded);
  if (!view) return false;
  const change = await work(view).catch(async (error: unknown) => {
    // If the lease cannot be released, it expires.
    await release(handle, holder).catch(() => undefined);
    throw error;
  });
  // The change may hold the only copy of a refresh token, so it is not given up at the store's first failure.
  for (let failures = 0; ; failures++) {
    try {
      await release(handle, holder, change);
      return true;
    } catch (error) {
      if (failures === SAVE_PAUSES_MS.length || handle.store.isClosed) throw error;
      await sleep(SAVE_PAUSES_MS[failures]);
    }
  }
}

async function acquire(
  handle: GrantHandle,
  holder: string,
  isNeeded: (view: GrantView) => boolean,
): Promise<GrantView | undefined> {
  const { store, id, signal } = handle;
  const isTaken = ({ grant: { lease }, now }: GrantView) =>
    lease !== undefined && lease.holder !== holder && lease.until > now;
  for (;;) {
    signal.throwIfAborted();
    let view = await store.write(async (db) => {
      const latest = await viewGrant(db, handle);
      if (isNeeded(latest) && !isTaken(latest))
        await saveGrant(db, id, { ...latest.grant, lease: { holder, until: latest.now + LEASE_MS } });
      return latest;
    }, grantLock(id));
    if (!isNeeded(view)) return undefined;
    if (!isTaken(view)) return view;
    while (isTaken(view)) {
      await sleep(POLL_MS);
      signal.throwIfAborted();
      view = await store.read((db) => viewGrant(db, handle));
    }
  }
}

function release({ store, id }: GrantHandle, holder: string, change?: GrantChange): Promise<void> {
  return store.write(async (db) => {
    const grant = await findGrant(db, id);
    // A grant that was deleted meanwhile stays deleted.
    if (!grant) return;
    change?.({ grant, now: (await storeTime(db)).getTime() });
    if (grant.lease?.holder === holder) grant.lease = undefined;
    await saveGrant(db, id, grant);
  }, grantLock(id));
}
