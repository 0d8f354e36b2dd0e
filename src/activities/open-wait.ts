import type { JsonObject } from '../agent/json.js';
import type { WaitRef } from '../agent/loop/protocol.js';
import { clip } from '../agent/text.js';
import type { Wait } from '../agent/waits.js';
import { findWait, insertWait } from '../store/waits.js';
import type { OpenedWait } from '../workflows/activity-types.js';
import { findCall, idempotencyKeyOf, waitIdOf } from './calls.js';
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
export function openWait(
  { store }: Host,
  runId: string,
  { step, index, kind, restarts }: WaitRef,
): Promise<OpenedWait> {
  return store.writeRun(runId, async (writer) => {
    const { db, content, run } = writer;
    const ref = { step, index, restarts };
    const { call, siblings } = await findCall(db, content, runId, ref);
    const id = waitIdOf(run, { ...ref, kind }, call);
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
      const approval = await findWait(db, waitIdOf(run, { step, index, kind: 'approval' }, call));
      wait.args = approval?.wait.decision?.args ?? call.args;
      wait.idempotencyKey = idempotencyKeyOf(run, ref);
      wait.schema = OUTCOME_SCHEMA;
    }
    await insertWait(writer, { wait, call: ref });
    return { wait: inline(wait, siblings) };
  });
}

function inline({ args, decision: _, ...wait }: Wait, siblings: number): OpenedWait['wait'] {
  const json = JSON.stringify(args);
  const room = Math.min(INLINE_ARGS_BYTES, INLINE_STEP_BYTES / siblings);
  return Buffer.byteLength(json) <= room ? { ...wait, args } : { ...wait, argsPreview: clip(json, 512) };
}
