import type { Ending } from '../../agent/loop/protocol.js';
import { markLetter, nextLetter } from '../../store/records/inbox.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readRun } from '../../store/records/runs.js';
import { updateStates } from '../../store/records/waits.js';
import type { Turned, TurnInput } from '../../workflows/activity-types.js';
import { requestOf } from '../context/step-context.js';
import type { Host } from '../runtime/worker-runtime.js';
import { endingOf } from './close.js';
import { endTurn, settleStep } from './end.js';
import { stateOf } from './open.js';

/** Records the end of a conversation's turn, and begins the next if a message is waiting for one. */
export async function changeTurn(host: Host, runId: string, { ended, now }: TurnInput): Promise<Turned> {
  const { store } = host;
  const request = await requestOf(host, await store.read((db) => readRun(db, runId)));
  const [turned, run] = await store.writeRun(runId, async (writer) => {
    const { db, run } = writer;
    writer.checkAlive();
    if (!run.facts.conversation) {
      const more = ended && 'output' in ended.end && (await goesOn(writer, ended.end));
      return [{ usage: run.usage, state: more ? stateOf(host, run, request, now) : undefined }, run] as const;
    }
    if (ended && ended.turn === run.facts.turn?.number) {
      const unused = 'unused' in ended.end ? ended.end.unused : undefined;
      await endTurn(writer, ended.step, await endingOf(db, run, ended.end), unused);
    }
    if (!run.facts.turn?.open) await beginTurn(writer, now);
    const { turn } = run.facts;
    return [
      { usage: run.usage, state: turn?.open ? stateOf(host, run, request, turn.startedAt) : undefined },
      run,
    ] as const;
  });
  if (!turned.state) await host.flushEvents(run);
  return turned;
}

async function beginTurn(writer: RunWriter, now: number): Promise<void> {
  const { db, run } = writer;
  const letter = await nextLetter(db, run.id);
  if (letter) {
    const number = (run.facts.turn?.number ?? 0) + 1;
    const firstStep = (run.facts.settled ?? 0) + 1;
    const { head, usage, lastEvent } = run;
    run.facts.turn = { number, open: true, firstStep, offset: lastEvent + 1, startedAt: now, head, usage };
    // What was granted for a limit that counts by turn was granted for that turn.
    delete run.facts.granted?.requests;
    await markLetter(writer, letter.id, { turn: number });
    await writer.emit({ type: 'turn-started', turn: number, messageId: letter.id });
  }
  await updateStates(writer);
}

/** A run that has no turns takes another step when it was steered too late for the one that gave its output. */
async function goesOn(writer: RunWriter, { output, unused }: Ending): Promise<boolean> {
  const { db, run } = writer;
  if (run.step > output.step) return true;
  if (!(await nextLetter(db, run.id))) return false;
  await settleStep(writer, unused);
  Object.assign(run.facts, { settled: output.step, standing: output });
  return true;
}
