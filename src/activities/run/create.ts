import { randomUUID } from 'node:crypto';
import { type RunRequest, runRequestSchema } from '../../agent/define/schemas.js';
import { isObject } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { storeTime } from '../../store/clock.js';
import type { CallerSpan, RunAttributes } from '../../store/records/attributes.js';
import { stringifyAttributes } from '../../store/records/attributes.js';
import { FORKS_LOCK } from '../../store/records/forks.js';
import { addMessage, FIRST_MESSAGE } from '../../store/records/inbox.js';
import { setMetadata } from '../../store/records/metadata.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { conflictError, deriveId, digestOf, findRun, type RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import type { Db } from '../../store/tables.js';
import { inheritFromSource } from './fork.js';

/**
 * Records a run, or returns the existing run with this id. Throws if the existing run has a different request. An
 * invalid request is recorded too, so that there is a run to record the failure on.
 */
export function createRun(
  store: Store,
  id: string,
  request: unknown,
  caller?: CallerSpan,
): Promise<RunRecord> {
  return store.writeTree(id, async (tree) => {
    const existing = await findRun(tree.db, id);
    if (existing && existing.digest !== digestOf(request)) throw conflictError(id);
    // Only the client knows the caller's span, and a worker may have recorded the run before the client did.
    if (existing && caller) (await tree.open(id)).run.attributes.caller ??= caller;
    if (existing) return existing;
    if (isObject(request) && request.fork) await store.lock(tree.db, FORKS_LOCK);
    await insertRun(tree.db, id, request, await tree.content.put(tree.db, request as object), { caller });
    return initializeRun(await tree.open(id), request);
  });
}

/** Records a sub-agent's run as a child of `parent`. */
export async function createChildRun(
  parent: RunWriter,
  id: string,
  request: RunRequest,
  caller?: CallerSpan,
): Promise<RunRecord> {
  const { db, content, run } = parent;
  const ancestors = [...(run.attributes.ancestors ?? []), run.id];
  const path = `${run.attributes.path ?? ''}${deriveId(run, 12, 'path', id)}/`;
  run.attributes.hasChildren = true;
  await insertRun(db, id, request, await content.put(db, request), {
    ancestors,
    path,
    caller,
    epoch: run.attributes.epoch,
  });
  return initializeRun(await parent.tree.open(id), request);
}

async function insertRun(
  db: Db,
  id: string,
  request: unknown,
  blob: string,
  attributes: RunAttributes,
): Promise<void> {
  const agentName = isObject(request) && typeof request.agent === 'string' ? request.agent : '?';
  await db
    .insertInto('runs')
    .values({
      id,
      uid: randomUUID(),
      agent: clip(agentName.replace(/[^\w-]/g, '?'), 64),
      request: blob,
      digest: digestOf(request),
      started_at: (await storeTime(db)).toISOString(),
      state: 'running',
      step: 0,
      usage: '{}',
      last_event: 0,
      parent: attributes.ancestors?.at(-1),
      facts: stringifyAttributes(attributes),
    })
    .execute();
}

/** Logs the start of a new run, and stores what its request brings: metadata, a fork's records, or a first message. */
async function initializeRun(writer: RunWriter, request: unknown): Promise<RunRecord> {
  const { run } = writer;
  const { fork, metadata, conversation, prompt } = runRequestSchema.safeParse(request).data ?? {};
  if (fork) run.attributes.fork = { runId: fork.runId, from: fork.from };
  if (conversation) run.attributes.conversation = true;
  await writer.emit({ type: 'run-started', agent: run.agent, forkOf: run.attributes.fork });
  if (metadata) await setMetadata(writer.db, run, 0, metadata);
  if (fork) await inheritFromSource(writer, fork);
  else if (conversation && prompt?.length)
    await addMessage(writer, { id: FIRST_MESSAGE, prompt, mode: 'queue' });
  return run;
}
