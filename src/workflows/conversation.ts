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

/**
 * Runs a conversation, one turn for each message. The messages are in the store, and `perdure.turn` picks the next.
 * Between turns the workflow is idle until a message arrives, `finish` is signalled, or it has to continue as new.
 */
export async function runConversation(run: RunWorkflow, start: LoopState): Promise<EndOfRun> {
  const { dispatcher, inbox, progress, input } = run;
  let finishing = input.carried?.finishing;
  let state = input.resume && !input.carried?.idle ? start : undefined;
  const interrupted = new Set<unknown>([input.carried?.interrupted]);
  setHandler(interrupt, (request) => void interrupted.add(request?.turn ?? state?.turn), {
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

  async function takeTurn(turnStart: LoopState): Promise<NextTurnInput['ended']> {
    Object.assign(progress, { step: turnStart.step, turn: turnStart.turn, idle: false });
    const stopped = () => (interrupted.has(turnStart.turn) ? INTERRUPTED : undefined);
    const end = await run
      .guard(turnStart, () => runLoop(turnStart, temporalEffects(run, carried)), stopped)
      .catch((error) => ({ failure: failureFrom(error) }));
    checkCancelled();
    return { turn: turnStart.turn, step: progress.step, end };
  }

  for (;;) {
    const ended = state && (await takeTurn(state));
    const storedBefore = inbox.stored;
    const next = await dispatcher.bookkeeping('perdure.turn', { ended, now: Date.now() }, 'Change turns');
    state = next.state;
    progress.usage = next.usage;
    if (state) continue;

    progress.idle = true;
    await condition(
      () => inbox.stored > storedBefore || ((finishing || shouldContinueAsNew(dispatcher)) && run.drained),
    );
    if (inbox.stored > storedBefore && !((shouldContinueAsNew(dispatcher) || isOutdated()) && run.drained))
      continue;
    if (finishing && inbox.stored === storedBefore) return { finished: true };
    const { step, turn, usage } = progress;
    await continueAsNew(run, { ...start, step, turn, usage }, { ...carried(), idle: true });
  }
}
