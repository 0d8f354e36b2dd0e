import type { Key } from 'node:readline';
import { messageOf } from '../../agent/types/errors.js';
import type { EventBody } from '../../agent/types/events.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Run } from '../../client.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import type { ConnectionFlags } from '../flags/common.js';
import { Interrupted } from '../process/signals.js';
import { sendAnswer } from '../waits/answers.js';
import { describeVerdict, describeWait, waitCommands } from '../waits/describe.js';
import { askAbout } from '../waits/prompts.js';
import type { WaitHandler } from './follower.js';
import { endsRun, endsTurn } from './turn-watcher.js';

/**
 * Asks about each wait in turn, and withdraws a question that someone else has settled.
 *
 * @param inChat Ctrl-C and Ctrl-D are then the chat's to act on, and the terminal stays in raw mode.
 */
export function askInPlace(
  run: Run,
  screen: Screen,
  flags: ConnectionFlags,
  stop: AbortController,
  { inChat = false } = {},
): WaitHandler {
  const open = new Map<string, { wait: Wait; settled: AbortController; queued?: boolean }>();
  let turns = Promise.resolve();

  // A prompt puts the terminal in raw mode, where these keys raise no signal.
  const onKey = (_character: string, key?: Key) => {
    if (!isQuit(key)) return;
    if (!inChat) stop.abort(new Interrupted('SIGINT'));
    // The prompt has yet to see this key, and must not be dismissed twice.
    else queueMicrotask(() => withdrawAll());
  };

  function ask(wait: Wait, signal: AbortSignal) {
    screen.line(`\n${describeWait(wait, screen.paint)}`);
    process.stdin.on('keypress', onKey);
    return screen
      .hold(() => askAbout(wait, signal))
      .finally(() => {
        process.stdin.off('keypress', onKey);
        if (inChat) process.stdin.setRawMode(true).resume();
      });
  }

  async function settle(id: string): Promise<void> {
    for (let entry = open.get(id); entry && !stop.signal.aborted; entry = open.get(id)) {
      const { wait, settled } = entry;
      const answer = await ask(wait, settled.signal);
      if (!answer) {
        const left = stop.signal.aborted || !settled.signal.aborted;
        if (left) screen.line(`The run waits. To decide from any terminal:\n${waitCommands(wait, flags)}`);
        return;
      }
      const result = await sendAnswer(run, wait.id, answer).catch((error) => {
        screen.line(`The decision may not have arrived: ${safeLine(messageOf(error))}`);
      });
      // The log tells of a decision that was applied or refused, so only the rest need a word here.
      if (!result || result.status === 'invalid') continue;
      entry.queued = result.status === 'queued';
      if (result.status !== 'applied') screen.line(describeVerdict(wait, result));
      return;
    }
  }

  function enqueue(wait: Wait): void {
    open.set(wait.id, { wait, settled: new AbortController() });
    turns = turns.then(() => settle(wait.id)).catch((error) => stop.abort(error));
  }

  function withdraw(id: string): void {
    open.get(id)?.settled.abort();
    open.delete(id);
  }

  function withdrawAll(runId?: string): void {
    for (const [id, { wait }] of open) if (runId === undefined || wait.runId === runId) withdraw(id);
  }

  return {
    notice(event) {
      if (event.type === 'wait-opened') enqueue(event.wait);
      if (event.type === 'wait-decided' || event.type === 'wait-closed') withdraw(event.waitId);
      if (movesOn(event)) withdrawAll();
      if (event.type === 'sub-agent' && movesOn(event.event)) withdrawAll(event.runId);
      const refused = event.type === 'decision-refused' ? open.get(event.waitId ?? '') : undefined;
      if (refused?.queued) enqueue(refused.wait);
    },
    close() {
      withdrawAll();
      return turns;
    },
  };
}

export function isQuit(key: Key | undefined): boolean {
  return Boolean(key?.ctrl) && (key?.name === 'c' || key?.name === 'd');
}

/** A run that has moved on has closed the waits of the step before, decided or not. */
function movesOn(event: EventBody): boolean {
  return event.type === 'model-started' || endsTurn(event) || endsRun(event);
}
