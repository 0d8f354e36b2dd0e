import { condition, setHandler } from '@temporalio/workflow';
import { runLoop } from '../agent/loop/loop.js';
import type { LoopState } from '../agent/loop/protocol.js';
import type { Failure } from '../agent/types/errors.js';
import type { End, TurnInput } from './activity-types.js';
import { isLong, isOutdated, rollOver } from './continue-as-new.js';
import { finish, interrupt } from './definitions.js';
import { checkCancelled } from './dispatch.js';
import { temporalEffects } from './effects.js';
import { type Carried, type Frame, failureFrom } from './run-workflow.js';

const INTERRUPTED: Failure = { code: 'interrupted', message: 'The turn was interrupted.' };

/** Answers one message after another. The messages are in the store, which says what the next turn is. */
export async function converse(frame: Frame, start: LoopState): Promise<End> {
  const { dispatcher, mailbox, progress, envelope } = frame;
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
  const carried = (): Carried => ({
    conversation: true,
    finishing,
    interrupted: interrupted.has(state?.turn) ? state?.turn : undefined,
  });

  async function takeTurn(begun: LoopState): Promise<TurnInput['ended']> {
    Object.assign(progress, { step: begun.step, turn: begun.turn, idle: false });
    const stopped = () => (interrupted.has(begun.turn) ? INTERRUPTED : undefined);
    const end = await frame
      .guard(begun, () => runLoop(begun, temporalEffects(frame, carried)), stopped)
      .catch((error) => ({ failure: failureFrom(error) }));
    checkCancelled();
    return { turn: begun.turn, step: progress.step, end };
  }

  for (;;) {
    const ended = state && (await takeTurn(state));
    const known = mailbox.stored;
    const next = await dispatcher.bookkeeping('perdure.turn', { ended, now: Date.now() }, 'Change turns');
    state = next.state;
    progress.usage = next.usage;
    if (state) continue;

    progress.idle = true;
    await condition(() => mailbox.stored > known || ((finishing || isLong(frame)) && frame.drained));
    if (mailbox.stored > known && !((isLong(frame) || isOutdated()) && frame.drained)) continue;
    if (finishing && mailbox.stored === known) return { finished: true };
    const { step, turn, usage } = progress;
    await rollOver(frame, { ...start, step, turn, usage }, { ...carried(), idle: true });
  }
}
