import type { Ending } from '../../agent/loop/protocol.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { markMessage, nextMessage } from '../../store/records/inbox.js';
import { forgottenMessages, markRestored } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readRun } from '../../store/records/runs.js';
import { updateStates } from '../../store/records/waits.js';
import type { NextTurnInput, NextTurnResult } from '../../workflows/activity-types.js';
import { readRunRequest } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { endingOf } from './close.js';
import { closeStep, endTurn } from './end.js';
import { loopStateOf } from './open.js';

/**
 * Records the end of a conversation's turn, and begins the next turn if a message is waiting. For a run that is not a
 * conversation, it checks whether a late message needs another step. The result has a `state` if there is work to do.
 */
export async function changeTurn(
  worker: WorkerRuntime,
  token: AttemptToken,
  { ended, now }: NextTurnInput,
): Promise<NextTurnResult> {
  const { runId } = token;
  const { store } = worker;
  const request = await readRunRequest(worker, await store.read((db) => readRun(db, runId)));
  const [result, run] = await store.writeAs(token, async (writer) => {
    const { db, run } = writer;
    writer.checkAlive();
    // The mark is left over if a worker died in an `onRunEnd` hook and a message has since kept the run going.
    delete run.attributes.closing;
    if (!run.attributes.conversation) {
      const continues = ended && 'output' in ended.end && (await continueForLateMessage(writer, ended.end));
      return [
        { usage: run.usage, state: continues ? loopStateOf(worker, run, request, now) : undefined },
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
  if (!result.state) await worker.flushEvents(run);
  return result;
}

/** Begins a turn for the oldest message that no turn has taken, if there is such a message. */
async function beginTurn(writer: RunWriter, now: number): Promise<void> {
  const { db, run } = writer;
  const message = await nextMessage(db, run.id);
  if (message) {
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
    // The limit on requests counts for each turn, so a raise of that limit lasts for one turn only.
    delete run.attributes.raisedLimits?.requests;
    await markMessage(writer, message.id, { turn: number });
    if (run.attributes.forgottenThrough !== undefined && (await forgottenMessages.get(writer, message.id)))
      markRestored(writer, firstStep);
    await writer.emit({ type: 'turn-started', turn: number, messageId: message.id });
  }
  await updateStates(writer);
}

/**
 * A run that is not a conversation takes another step if a message arrived too late for the step that gave the
 * output. Returns whether the run continues, and closes that step if so.
 */
async function continueForLateMessage(writer: RunWriter, { output, unused }: Ending): Promise<boolean> {
  const { db, run } = writer;
  // The next step has begun already.
  if (run.step > output.step) return true;
  if (!(await nextMessage(db, run.id))) return false;
  await closeStep(writer, unused);
  Object.assign(run.attributes, { lastClosedStep: output.step, previousOutput: output });
  return true;
}
