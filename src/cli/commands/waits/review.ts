import type { Key } from 'node:readline';
import type { Wait } from '../../../agent/types/waits.js';
import type { Client } from '../../../client.js';
import { withClient, withSignalLink } from '../../connection.js';
import { count } from '../../display/layout.js';
import { Screen } from '../../display/screen.js';
import { say } from '../../display/streams.js';
import type { DataFlags } from '../../flags/common.js';
import { isQuit } from '../../follow/interactive-waits.js';
import { invalid } from '../../input/arguments.js';
import { Interrupted, stopOnSignals } from '../../process/signals.js';
import { type Answer, sendAnswer } from '../../waits/answers.js';
import { describeVerdict, describeWait } from '../../waits/describe.js';
import { askAbout } from '../../waits/prompts.js';

const POLL_MS = 500;

/** Asks about each open wait, oldest first, those that open meanwhile included. */
export async function review(runId: string | undefined, flags: DataFlags): Promise<void> {
  const screen = new Screen();
  if (!screen.terminal || !process.stdin.isTTY)
    throw invalid(
      '--interactive needs a terminal. Without it, "waits" prints the commands that answer each wait.',
    );
  const stop = stopOnSignals();
  // A prompt puts the terminal in raw mode, where these keys raise no signal.
  const onKey = (_character: string, key?: Key) => {
    if (isQuit(key)) queueMicrotask(() => stop.abort(new Interrupted('SIGINT')));
  };

  await withSignalLink(flags, (link) =>
    withClient(link, async (client) => {
      // A server that was started just for these signals has no worker to wait for.
      const timeout = link.embedded?.started ? 1 : undefined;

      /** Resolves to false when the wait is left for later. */
      async function settle(wait: Wait): Promise<boolean> {
        screen.line(`\n${describeWait(wait, screen.paint)}`);
        for (;;) {
          process.stdin.on('keypress', onKey);
          const answer = await askUntilDecided(client, wait, stop.signal).finally(() =>
            process.stdin.off('keypress', onKey),
          );
          stop.signal.throwIfAborted();
          if (!answer) {
            const decision = (await client.wait(wait.id))?.decision;
            if (decision) screen.line(describeVerdict(wait, { status: 'already-decided', decision }));
            return decision !== undefined;
          }
          const result = await sendAnswer(client.run(wait.runId), wait.id, answer, { timeout });
          screen.line(describeVerdict(wait, result));
          if (result.status !== 'invalid') return true;
        }
      }

      let [seen, left] = [0, 0];
      for await (const wait of openWaits(client, runId)) {
        stop.signal.throwIfAborted();
        seen++;
        if (!(await settle(wait))) left++;
      }
      say(
        seen
          ? `\nWent through ${count(seen, 'wait')}, and left ${left || 'none'} for later.`
          : 'Nothing is waiting.',
      );
    }),
  );
}

/** Looks each up when its turn comes, since one decision may close others, or lead to more. */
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

/** Withdraws the question when someone else decides first. */
function askUntilDecided(client: Client, wait: Wait, stop: AbortSignal): Promise<Answer | undefined> {
  const decided = new AbortController();
  const look = async () => {
    // A failure to look costs at worst a needless answer, since only the first decision counts.
    if ((await client.wait(wait.id).catch(() => undefined))?.decision) decided.abort();
  };
  const timer = setInterval(look, POLL_MS);
  return askAbout(wait, AbortSignal.any([stop, decided.signal])).finally(() => clearInterval(timer));
}
