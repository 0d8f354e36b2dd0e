import { onTestFinished } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { readRun } from '../../src/store/records/runs.js';
import { openStore, type Store } from '../../src/store/store.js';

/** A store that lasts as long as the test. */
export async function open(location: string, keys?: string[]): Promise<Store> {
  const store = await openStore(location, keys);
  onTestFinished(() => store.close());
  return store;
}

/** A store with the run "r" in it, whose log has one event. */
export async function openWithRun(location: string): Promise<Store> {
  const store = await open(location);
  await createRun(store, 'r', { agent: 'a' });
  return store;
}

export function log(store: Store, message = 'Hello', durable = true): Promise<void> {
  return store.writeRun('r', (writer) => writer.emit({ type: 'warning', step: 1, message }), { durable });
}

export async function lastEvent(store: Store): Promise<number> {
  return (await store.read((db) => readRun(db, 'r'))).lastEvent;
}
