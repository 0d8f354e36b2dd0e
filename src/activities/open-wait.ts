import type { Json, JsonObject } from '../agent/json.js';
import type { WaitRef } from '../agent/loop/protocol.js';
import { clip } from '../agent/text.js';
import type { Wait } from '../agent/waits.js';
import { idempotencyKeyOf, readRun } from '../store/runs.js';
import { findWait, insertWait } from '../store/waits.js';
import { keys, readWork } from '../store/work.js';
import type { OpenedWait } from '../workflows/activity-types.js';
import { findCall, replacedArgsOf, waitIdOf } from './calls.js';
import type { Host } from './host.js';

/** What one wait's arguments, and those of all the waits of a step, may take in history. */
const INLINE_ARGS_BYTES = 16 * 1024;
const INLINE_STEP_BYTES = 512 * 1024;

const OUTCOME_SCHEMA: JsonObject = {
  type: 'object',
  properties: {
    action: { enum: ['retry', 'result', 'fail'] },
    result: { description: 'With "result": what the call returned.' },
    message: { type: 'string', description: 'With "fail": what to tell the model.' },
  },
  required: ['action'],
  additionalProperties: false,
};

/** Publishes a wait, or finds it published, and perhaps decided, by an earlier attempt. */
export async function openWait(host: Host, runId: string, ref: WaitRef): Promise<OpenedWait> {
  const opened = await publish(host, runId, ref);
  await host.flushEvents(await host.store.read((db) => readRun(db, runId)));
  return opened;
}

function publish(
  { store }: Host,
  runId: string,
  { step, index, kind, restarts, waitId }: WaitRef,
): Promise<OpenedWait> {
  return store.writeRun(runId, async (writer) => {
    const { db, content, run } = writer;
    const ref = { step, index, restarts };
    const { call, siblings } = await findCall(db, content, runId, ref);
    const id = waitId ?? waitIdOf(run, { ...ref, kind }, call);
    const existing = await findWait(db, id);
    if (existing) return { wait: inline(existing.wait, siblings), resolution: existing.resolution };

    writer.checkAlive();
    const wait: Wait = {
      id,
      runId,
      kind,
      step,
      tool: call.name,
      args: call.args,
      openedAt: new Date().toISOString(),
    };
    if (kind === 'outcome') {
      const { result, progress } = await readWork(db, runId, keys.call(ref));
      // The result has come in since the call was given up, so there is nothing to ask.
      if (result && 'settled' in result) return { wait: inline(wait, siblings), resolution: result.settled };
      const changed = progress.startedWith && (await content.get<{ args: Json }>(db, progress.startedWith));
      wait.args = changed ? changed.args : ((await replacedArgsOf(db, runId, ref)) ?? call.args);
      wait.idempotencyKey = idempotencyKeyOf(run, ref);
      wait.schema = OUTCOME_SCHEMA;
    }
    await insertWait(writer, { wait, call: ref });
    return { wait: inline(wait, siblings) };
  });
}

/** A wait as history may hold it. The store has it whole. */
export function inline({ args, decision: _, schema, ...wait }: Wait, siblings: number): OpenedWait['wait'] {
  const room = Math.min(INLINE_ARGS_BYTES, INLINE_STEP_BYTES / siblings);
  const fits = (value: unknown) => Buffer.byteLength(JSON.stringify(value ?? null)) <= room;
  return {
    ...wait,
    ...(fits(args) ? { args } : { argsPreview: clip(JSON.stringify(args), 512) }),
    ...(schema && fits(schema) && { schema }),
    ...(wait.reason && { reason: clip(wait.reason, room) }),
    ...(wait.question && { question: clip(wait.question, room) }),
  };
}
