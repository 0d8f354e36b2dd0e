/**
 * Which agents the live workers of each task queue have. During a rolling deploy they differ, and a worker that lacks an
 * agent must know whether to leave the run to another. Each worker keeps a row in `meta`, and renews it.
 */
import { storeTime } from '../clock.js';
import { writeSetting } from '../settings.js';
import type { Db } from '../tables.js';

const PREFIX = 'worker/';
export const PRESENCE_RENEWAL_MS = 20_000;
/** A worker that has not renewed its row for this long is taken to be dead. */
const PRESENCE_LIFE_MS = 60_000;

export interface Presence {
  taskQueue: string;
  agents: string[];
}

async function listPresences(db: Db) {
  const now = (await storeTime(db)).getTime();
  const rows = await db.selectFrom('meta').selectAll().where('name', 'like', `${PREFIX}%`).execute();
  const workers = rows.map(({ name, value }) => {
    const { at, ...presence }: Presence & { at: number } = JSON.parse(value);
    return { ...presence, name, isAlive: now - at < PRESENCE_LIFE_MS };
  });
  return { now, workers };
}

/** Writes a worker's row, and removes those of dead workers. */
export async function renewPresence(db: Db, workerId: string, presence: Presence): Promise<void> {
  const { now, workers } = await listPresences(db);
  const dead = workers.filter(({ isAlive }) => !isAlive).map(({ name }) => name);
  if (dead.length) await db.deleteFrom('meta').where('name', 'in', dead).execute();
  await writeSetting(db, PREFIX + workerId, JSON.stringify({ ...presence, at: now }));
}

export async function removePresence(db: Db, workerId: string): Promise<void> {
  await db
    .deleteFrom('meta')
    .where('name', '=', PREFIX + workerId)
    .execute();
}

export async function isAgentServed(db: Db, taskQueue: string | undefined, agent: string): Promise<boolean> {
  const { workers } = await listPresences(db);
  return workers.some((each) => each.isAlive && each.taskQueue === taskQueue && each.agents.includes(agent));
}
