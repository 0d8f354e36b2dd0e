import { condition, setHandler } from '@temporalio/workflow';
import { runLoop } from '../agent/loop/loop.js';
import type { LoopState } from '../agent/loop/protocol.js';
import type { Failure } from '../agent/types/errors.js';
import type { EndOfRun, NextTurnInput } from './activity-types.js';
import type { CarriedState } from './continue-as-new.js';
import { continueAsNew, isOutdated, shouldContinueAsNew } from './continue-as-new.js';
import { finish, interrupt } from './definitions.js';
import { checkCancelled } from './dispatch.js';
import { temporalEffects } from './effects.js';
import { failureFrom, type RunWorkflow } from './run-workflow.js';

const INTERRUPTED: Failure = { code: 'interrupted', message: 'The turn was interrupted.' };

/** Answers one message after another. The messages are in the store, which says what the next turn is. */
export async function runConversation(run: RunWorkflow, start: LoopState): Promise<EndOfRun> {
  const { dispatcher, inbox, progress, input: envelope } = run;
  let finishing = envelope.carried?.finishing;
  let state = envelope.resume && !envelope.carried?.idle ? start : undefined;
  const interrupted = new Set<unknown>([envelope.carried?.interrupted]);
  setHandler(interrupt, (which) => void interrupted.add(which?.turn ?? state?.turn), {
    description: 'Stops a turn.',
  });
  const onFinish = () => {
    finishing = true;
  };
  setHandler(finish, onFinish, { description: 'Completes the conversation.' });
  const carried = (): CarriedState => ({
    conversation: true,
    finishing,
    interrupted: interrupted.has(state?.turn) ? state?.turn : undefined,
  });

  async function takeTurn(begun: LoopState): Promise<NextTurnInput['ended']> {
    Object.assign(progress, { step: begun.step, turn: begun.turn, idle: false });
    const stopped = () => (interrupted.has(begun.turn) ? INTERRUPTED : undefined);
    const end = await run
      .guard(begun, () => runLoop(begun, temporalEffects(run, carried)), stopped)
      .catch((error) => ({ failure: failureFrom(error) }));
    checkCancelled();
    return { turn: begun.turn, step: progress.step, end };
  }

  for (;;) {
    const ended = state && (await takeTurn(state));
    const known = inbox.stored;
    const next = await dispatcher.bookkeeping('perdure.turn', { ended, now: Date.now() }, 'Change turns');
    state = next.state;
    progress.usage = next.usage;
    if (state) continue;

    progress.idle = true;
    await condition(
      () => inbox.stored > known || ((finishing || shouldContinueAsNew(dispatcher)) && run.drained),
    );
    if (inbox.stored > known && !((shouldContinueAsNew(dispatcher) || isOutdated()) && run.drained)) continue;
    if (finishing && inbox.stored === known) return { finished: true };
    const { step, turn, usage } = progress;
    await continueAsNew(run, { ...start, step, turn, usage }, { ...carried(), idle: true });
  }
}
