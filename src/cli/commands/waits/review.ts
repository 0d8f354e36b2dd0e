import type { Key } from 'node:readline';
import type { Wait } from '../../../agent/types/waits.js';
import type { Client } from '../../../client.js';
import { withClient, withRunningTemporal } from '../../connection.js';
import { pluralize } from '../../display/format.js';
import { Screen } from '../../display/screen.js';
import { printNotice } from '../../display/streams.js';
import type { CommonFlags } from '../../flags/common.js';
import type { DeciderFlags } from '../../flags/people.js';
import { invalidInput } from '../../input/arguments.js';
import { InterruptedError, stopOnSignals } from '../../process/signals.js';
import { sendAnswer, type UserAnswer } from '../../waits/answers.js';
import { formatDecisionResult, formatWait, formatWaitCommands } from '../../waits/describe.js';
import { handlingOf } from '../../waits/kinds.js';
import { isQuitKey, promptForAnswer } from '../../waits/prompts.js';
import { whyNotPrompted } from '../../waits/quorum.js';

const POLL_MS = 500;

/** Prompts for each open wait, oldest first. Waits that open in the meantime are included. */
export async function reviewWaits(
  runId: string | undefined,
  flags: CommonFlags & DeciderFlags,
): Promise<void> {
  const screen = new Screen();
  if (!screen.terminal || !process.stdin.isTTY)
    throw invalidInput(
      '--interactive needs a terminal. Without it, "waits" prints the commands that answer each wait.',
    );
  const stop = stopOnSignals();
  // A prompt puts the terminal in raw mode, where Ctrl-C and Ctrl-D raise no signal.
  const onKey = (_character: string, key?: Key) => {
    if (isQuitKey(key)) queueMicrotask(() => stop.abort(new InterruptedError('SIGINT')));
  };

  await withRunningTemporal(flags, (target) =>
    withClient(target, async (client) => {
      // A server that was started just for these signals has no worker to wait for.
      const timeout = target.embedded?.started ? 1 : undefined;

      /** Resolves to false if the wait is left for later. */
      async function reviewWait(wait: Wait): Promise<boolean> {
        screen.line(`\n${formatWait(wait, screen.paint)}`);
        const obstacle = whyNotPrompted(wait, flags);
        if (obstacle || handlingOf(wait).remedy) screen.line(formatWaitCommands(wait, flags));
        if (obstacle) {
          screen.line(obstacle);
          return false;
        }
        for (;;) {
          process.stdin.on('keypress', onKey);
          const answer = await promptUntilDecided(client, wait, stop.signal).finally(() =>
            process.stdin.off('keypress', onKey),
          );
          stop.signal.throwIfAborted();
          if (!answer) {
            const decision = (await client.wait(wait.id))?.decision;
            if (decision) screen.line(formatDecisionResult(wait, { status: 'already-decided', decision }));
            return decision !== undefined;
          }
          const result = await sendAnswer(client.run(wait.runId), wait.id, answer, flags, timeout);
          screen.line(formatDecisionResult(wait, result));
          if (result.status !== 'invalid') return true;
        }
      }

      let [seen, left] = [0, 0];
      for await (const wait of openWaits(client, runId)) {
        stop.signal.throwIfAborted();
        seen++;
        if (!(await reviewWait(wait))) left++;
      }
      printNotice(
        seen
          ? `\nWent through ${pluralize(seen, 'wait')}, and left ${left || 'none'} for later.`
          : 'Nothing is waiting.',
      );
    }),
  );
}

/**
 * Yields the open waits. Each is looked up when it is needed, since one decision may close other waits or open new
 * ones.
 */
async function* openWaits(client: Client, runId: string | undefined): AsyncGenerator<Wait> {
  const seen = new Set<string>();
  for (let after: string | undefined; ; ) {
    const open = await (runId === undefined ? client.waits({ limit: 1, after }) : client.run(runId).waits());
    const wait = open.find(({ id }) => !seen.has(id));
    if (!wait) return;
    after = wait.id;
    seen.add(wait.id);
    yield wait;
  }
}

/** Prompts for an answer, and withdraws the prompt if someone else decides first. */
function promptUntilDecided(client: Client, wait: Wait, stop: AbortSignal): Promise<UserAnswer | undefined> {
  const decided = new AbortController();
  const abortIfDecided = async () => {
    // If the lookup fails, the worst result is a needless answer, because only the first decision on a wait counts.
    if ((await client.wait(wait.id).catch(() => undefined))?.decision) decided.abort();
  };
  const timer = setInterval(abortIfDecided, POLL_MS);
  return promptForAnswer(wait, AbortSignal.any([stop, decided.signal])).finally(() => clearInterval(timer));
}
