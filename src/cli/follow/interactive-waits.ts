import type { Key } from 'node:readline';
import { messageOf } from '../../agent/types/errors.js';
import type { EventBody } from '../../agent/types/events.js';
import { endsRun } from '../../agent/types/events.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Run } from '../../client.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import type { ConnectionFlags } from '../flags/common.js';
import type { DeciderFlags } from '../flags/people.js';
import { InterruptedError } from '../process/signals.js';
import { sendAnswer } from '../waits/answers.js';
import { formatDecisionResult, formatWait, formatWaitCommands } from '../waits/describe.js';
import { isQuitKey, promptForAnswer } from '../waits/prompts.js';
import { whyNotPrompted } from '../waits/quorum.js';
import type { WaitHandler } from './follower.js';
import { endsTurn } from './turn-watcher.js';

/**
 * Returns a handler that prompts for the waits one at a time. A prompt is withdrawn if someone else decides its
 * wait.
 *
 * With `inChat`, the chat handles Ctrl-C and Ctrl-D, and the terminal stays in raw mode after a prompt.
 */
export function promptForWaits(
  run: Run,
  screen: Screen,
  flags: ConnectionFlags & DeciderFlags,
  stop: AbortController,
  { inChat = false } = {},
): WaitHandler {
  const open = new Map<string, { wait: Wait; withdrawal: AbortController; queued?: boolean }>();
  let promptQueue = Promise.resolve();

  // A prompt puts the terminal in raw mode, where these keys raise no signal.
  const onKey = (_character: string, key?: Key) => {
    if (!isQuitKey(key)) return;
    if (!inChat) stop.abort(new InterruptedError('SIGINT'));
    // The prompt has not seen this key yet. Withdrawing it at once would dismiss it twice.
    else queueMicrotask(() => withdrawAll());
  };

  function prompt(wait: Wait, signal: AbortSignal) {
    process.stdin.on('keypress', onKey);
    return screen
      .pauseDuring(() => promptForAnswer(wait, signal))
      .finally(() => {
        process.stdin.off('keypress', onKey);
        if (inChat) process.stdin.setRawMode(true).resume();
      });
  }

  function printCommands(wait: Wait): void {
    screen.line(`The run waits. To decide from any terminal:\n${formatWaitCommands(wait, flags)}`);
  }

  async function promptUntilAnswered(id: string): Promise<void> {
    for (let entry = open.get(id); entry && !stop.signal.aborted; entry = open.get(id)) {
      const { wait, withdrawal } = entry;
      screen.line(`\n${formatWait(wait, screen.paint)}`);
      const obstacle = whyNotPrompted(wait, flags);
      if (obstacle) {
        screen.line(obstacle);
        return printCommands(wait);
      }
      const answer = await prompt(wait, withdrawal.signal);
      if (!answer) {
        const isStillOpen = stop.signal.aborted || !withdrawal.signal.aborted;
        if (isStillOpen) printCommands(wait);
        return;
      }
      const result = await sendAnswer(run, wait.id, answer, flags).catch((error) => {
        screen.line(`The decision may not have arrived: ${safeLine(messageOf(error))}`);
      });
      // The progress lines already report a decision that was applied or refused. Any other result is printed here.
      if (!result || result.status === 'invalid') continue;
      entry.queued = result.status === 'queued';
      if (result.status !== 'applied') screen.line(formatDecisionResult(wait, result));
      else if (result.needed) printCommands(wait);
      return;
    }
  }

  function enqueue(wait: Wait): void {
    open.set(wait.id, { wait, withdrawal: new AbortController() });
    promptQueue = promptQueue.then(() => promptUntilAnswered(wait.id)).catch((error) => stop.abort(error));
  }

  function withdraw(id: string): void {
    open.get(id)?.withdrawal.abort();
    open.delete(id);
  }

  function withdrawAll(runId?: string): void {
    for (const [id, { wait }] of open) if (runId === undefined || wait.runId === runId) withdraw(id);
  }

  return {
    onEvent(event) {
      if (event.type === 'wait-opened') enqueue(event.wait);
      if (event.type === 'wait-decided' || event.type === 'wait-closed') withdraw(event.waitId);
      if (closesEarlierWaits(event)) withdrawAll();
      if (event.type === 'sub-agent' && closesEarlierWaits(event.event)) withdrawAll(event.runId);
      // Once an approval is counted, the refusal of somebody else's decision is no reason to ask again.
      const approved =
        event.type === 'wait-approved' && event.approval.by === flags.by && open.get(event.waitId);
      if (approved) approved.queued = false;
      const refused = event.type === 'decision-refused' ? open.get(event.waitId ?? '') : undefined;
      if (refused?.queued) enqueue(refused.wait);
    },
    close() {
      withdrawAll();
      return promptQueue;
    },
  };
}

/** When a run starts a step, or ends a turn or itself, the waits of the step before are closed, decided or not. */
function closesEarlierWaits(event: EventBody): boolean {
  return event.type === 'model-started' || endsTurn(event) || endsRun(event);
}
