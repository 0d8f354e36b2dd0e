import type { Ending } from '../../agent/loop/protocol.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { markMessage, nextMessage } from '../../store/records/inbox.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readRun } from '../../store/records/runs.js';
import { updateStates } from '../../store/records/waits.js';
import type { NextTurnInput, NextTurnResult } from '../../workflows/activity-types.js';
import { readRunRequest } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { endingOf } from './close.js';
import { closeStep, endTurn } from './end.js';
import { loopStateOf } from './open.js';

/** Records the end of a conversation's turn, and begins the next if a message is waiting for one. */
export async function changeTurn(
  worker: WorkerRuntime,
  token: AttemptToken,
  { ended, now }: NextTurnInput,
): Promise<NextTurnResult> {
  const { runId } = token;
  const { store } = worker;
  const request = await readRunRequest(worker, await store.read((db) => readRun(db, runId)));
  const [turned, run] = await store.writeAs(token, async (writer) => {
    const { db, run } = writer;
    writer.checkAlive();
    // A worker may have died in an `onRunEnd` hook, and a message that came meanwhile now keeps the run going.
    delete run.attributes.closing;
    if (!run.attributes.conversation) {
      const more = ended && 'output' in ended.end && (await goesOn(writer, ended.end));
      return [
        { usage: run.usage, state: more ? loopStateOf(worker, run, request, now) : undefined },
        run,
      ] as const;
    }
    if (ended && ended.turn === run.attributes.turn?.number) {
      const unused = 'unused' in ended.end ? ended.end.unused : undefined;
      await endTurn(writer, ended.step, await endingOf(db, run, ended.end), unused);
    }
    if (!run.attributes.turn?.open) await beginTurn(writer, now);
    const { turn } = run.attributes;
    return [
      { usage: run.usage, state: turn?.open ? loopStateOf(worker, run, request, turn.startedAt) : undefined },
      run,
    ] as const;
  });
  if (!turned.state) await worker.flushEvents(run);
  return turned;
}

async function beginTurn(writer: RunWriter, now: number): Promise<void> {
  const { db, run } = writer;
  const letter = await nextMessage(db, run.id);
  if (letter) {
    const number = (run.attributes.turn?.number ?? 0) + 1;
    const firstStep = (run.attributes.lastClosedStep ?? 0) + 1;
    const { head, usage, lastEvent } = run;
    run.attributes.turn = {
      number,
      open: true,
      firstStep,
      offset: lastEvent + 1,
      startedAt: now,
      head,
      usage,
    };
    // What was granted for a limit that counts by turn was granted for that turn.
    delete run.attributes.raisedLimits?.requests;
    await markMessage(writer, letter.id, { turn: number });
    await writer.emit({ type: 'turn-started', turn: number, messageId: letter.id });
  }
  await updateStates(writer);
}

/** A run that has no turns takes another step when it was steered too late for the one that gave its output. */
async function goesOn(writer: RunWriter, { output, unused }: Ending): Promise<boolean> {
  const { db, run } = writer;
  if (run.step > output.step) return true;
  if (!(await nextMessage(db, run.id))) return false;
  await closeStep(writer, unused);
  Object.assign(run.attributes, { lastClosedStep: output.step, previousOutput: output });
  return true;
}
