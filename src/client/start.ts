import { randomUUID } from 'node:crypto';
import { PerdureError } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import { toRequest } from '../agent/shapes.js';
import { conflictError, createRun, digestOf, findRun } from '../store/runs.js';
import { INLINE_BYTES } from '../workflows/definitions.js';
import type { Directory } from './directory.js';

const MAX_ID_BYTES = 500;

export function checkRunId(id: unknown): asserts id is string {
  const valid = typeof id === 'string' && id.trim() && id.isWellFormed() && !/\p{Cc}/u.test(id);
  if (valid && Buffer.byteLength(id) <= MAX_ID_BYTES) return;
  throw new PerdureError(
    'invalid_input',
    `A run's id must be text of 1 to ${MAX_ID_BYTES} bytes, with no control characters.`,
  );
}

/** Starts a run, unless one with this id and this input exists. Returns its id. */
export async function startRun(
  { store, temporal }: Directory,
  agent: string,
  options: unknown,
): Promise<string> {
  if (options instanceof Promise)
    throw new PerdureError('invalid_input', 'start was given a promise as its options. Await it first.');
  const { id = `${agent}-${randomUUID().replaceAll('-', '').slice(0, 12)}`, ...input } = isObject(options)
    ? options
    : {};
  const request = toRequest(agent, input);
  checkRunId(id);
  const digest = digestOf(request);

  const existing = await store.read((db) => findRun(db, id));
  if (existing && existing.digest !== digest) throw conflictError(id);
  if (existing?.endedAt) return id;

  const fits = Buffer.byteLength(JSON.stringify(request)) <= INLINE_BYTES;
  const carried = fits ? request : { agent, ref: await store.write((db) => store.content.put(db, request)) };
  if (!(await temporal.start(id, { ...carried, store: store.id }, { store: store.id, digest }, agent))) {
    const memo = (await temporal.describe(id))?.memo;
    store.checkHolds(id, memo?.store);
    if ((memo?.digest ?? digestOf((await temporal.inputOf(id)) ?? {})) !== digest) throw conflictError(id);
    // The run was started straight on Temporal, and the first worker to open it will choose its store.
    if (!memo) return id;
  }
  // The worker records the run too. Doing so here lists it while no worker is up.
  await store.write((db) => createRun(db, id, agent, request));
  return id;
}
