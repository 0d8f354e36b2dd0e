import { randomUUID } from 'node:crypto';
import { createRun } from '../activities/run/create.js';
import { type RunRequest, toRequest } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { putPinned } from '../store/content/pins.js';
import { conflictError, digestOf, findRun } from '../store/records/runs.js';
import type { PinOwner } from '../store/tables.js';
import { activeSpan } from '../telemetry/caller.js';
import { INLINE_BYTES, priorityOf } from '../workflows/definitions.js';
import type { RunLookup } from './run-lookup.js';
import { isOver } from './temporal.js';
import { afterChange } from './unconfirmed.js';

const MAX_ID_BYTES = 500;

export function checkRunId(id: unknown): asserts id is string {
  const valid = typeof id === 'string' && id.trim() && id.isWellFormed() && !/\p{Cc}/u.test(id);
  if (valid && Buffer.byteLength(id) <= MAX_ID_BYTES) return;
  throw new PerdureError(
    'invalid_input',
    `A run's id must be text of 1 to ${MAX_ID_BYTES} bytes, with no control characters.`,
  );
}

export function startRun(lookup: RunLookup, agent: string, options: unknown): Promise<string> {
  if (options instanceof Promise)
    throw new PerdureError('invalid_input', 'start was given a promise as its options. Await it first.');
  const { id, ...input } = isObject(options) ? options : {};
  return startOrAttach(lookup, toRequest(agent, input), id);
}

/**
 * Starts a conversation. If the agent already has a conversation with this id, that one is used, whatever its input
 * was.
 */
export async function beginConversation(lookup: RunLookup, request: RunRequest, id: string): Promise<void> {
  if (request.prompt !== undefined)
    throw new PerdureError('invalid_input', 'conversation takes no prompt. Send it as a message.');
  const run = await lookup.store.read((db) => findRun(db, id));
  if (!run) return void (await startOrAttach(lookup, request, id));
  if (run.agent === request.agent && run.attributes.conversation) return;
  throw new PerdureError(
    'run_conflict',
    `Run "${id}" exists already, for "${run.agent}", and is no conversation with "${request.agent}". Use another id.`,
  );
}

/** The workflow's input: the request itself or, when that is large, a reference to it in the store. */
export async function inputFor(
  store: RunLookup['store'],
  owner: PinOwner,
  request: RunRequest,
): Promise<object> {
  if (Buffer.byteLength(JSON.stringify(request)) <= INLINE_BYTES) return { ...request, store: store.id };
  const ref = await store.write((db) => putPinned(db, store.content, owner, request));
  return { agent: request.agent, ref, store: store.id };
}

/** Starts a run, unless one with this id and this request exists. Returns its id. */
export async function startOrAttach(
  lookup: RunLookup,
  request: RunRequest,
  id: unknown = `${request.agent}-${randomUUID().replaceAll('-', '').slice(0, 12)}`,
): Promise<string> {
  const { store, temporal } = lookup;
  const { agent } = request;
  checkRunId(id);
  const digest = digestOf(request);
  const caller = activeSpan();

  const existing = await store.read((db) => findRun(db, id));
  if (existing && existing.digest !== digest) throw conflictError(id);
  if (existing?.endedAt || existing?.attributes.ancestors) return id;

  const input = await inputFor(store, `run:${id}`, request);
  const memo = { store: store.id, digest };
  const isNew = await temporal.start(id, input, memo, agent, {
    priority: priorityOf(request),
    metadata: request.metadata,
  });
  await afterChange('start', id, async () => {
    // The worker records the run too. Recording it here makes it appear in listings even while no worker is up.
    if (isNew || (await checkExisting(lookup, id, digest))) await createRun(store, id, request, caller);
  });
  return id;
}

/** Throws unless the workflow that has this id is the same run. Returns whether it is known to belong to this store. */
async function checkExisting({ store, temporal }: RunLookup, id: string, digest: string): Promise<boolean> {
  const execution = await temporal.describe(id);
  const memo = execution?.memo;
  store.checkStoreId(id, memo?.store);
  if ((memo?.digest ?? digestOf((await temporal.inputOf(id)) ?? {})) !== digest) throw conflictError(id);
  // The run was started directly on Temporal. It will belong to the store of the first worker that opens it.
  if (!memo) return false;
  if (isOver(execution) && !(await store.read((db) => findRun(db, id)))) {
    throw new PerdureError(
      'run_conflict',
      `Run "${id}" has been deleted, or is newer than a backup that was restored, and Temporal still has its history. Use another id.`,
    );
  }
  return true;
}
