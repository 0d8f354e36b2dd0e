import { type Duration, toMillis } from '../../agent/types/policies.js';
import { hasEnded } from '../../agent/types/waits.js';
import type { Run } from '../../client.js';
import { withClient, withSignalLink } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { TurnWatch } from '../follow/turn-watcher.js';
import { invalid } from '../input/arguments.js';

type TurnFlags = DataFlags & { timeout?: Duration };

interface Verdict {
  status: 'applied' | 'queued' | 'closed';
  sentence: string;
  turn?: number;
}

export function interrupt(id: string, flags: TurnFlags): Promise<void> {
  return ask(id, flags, async (run, patience) => {
    const turn = await run.interrupt();
    if (turn === undefined) return { status: 'closed', sentence: `Run "${id}" has no turn under way.` };
    const watch = new TurnWatch({ turn });
    const signal = patience();
    try {
      for await (const event of run.events({ signal })) {
        watch.note(event);
        if (watch.over) break;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
      const sentence = `Queued: Temporal has the request, and turn ${turn} ends when a worker has wound it up.`;
      return { status: 'queued', turn, sentence };
    }
    return watch.end?.type === 'turn-failed' && watch.end.error.code === 'interrupted'
      ? { status: 'applied', turn, sentence: `Applied: turn ${turn} of run ${id} is interrupted.` }
      : {
          status: 'closed',
          turn,
          sentence: `Turn ${turn} of run "${id}" ended before it could be interrupted.`,
        };
  });
}

export function finish(id: string, flags: TurnFlags): Promise<void> {
  return ask(id, flags, async (run, patience) => {
    await run.finish();
    // However the wait ends, the status that follows tells what became of the run.
    await run.result({ signal: patience() }).catch(() => undefined);
    const { state, error } = await run.status();
    if (state === 'completed') return { status: 'applied', sentence: `Applied: run ${id} has completed.` };
    if (hasEnded(state))
      return { status: 'closed', sentence: `Run "${id}" has ended (${state}): ${error?.message}` };
    const sentence = `Queued: Temporal has the request, and run ${id} completes once its messages are answered.`;
    return { status: 'queued', sentence };
  });
}

/** Makes a request of a conversation, and reports what became of it. */
async function ask(
  id: string,
  flags: TurnFlags,
  request: (run: Run, patience: () => AbortSignal) => Promise<Verdict>,
): Promise<void> {
  const timeout = Math.ceil(toMillis(flags.timeout ?? '5s', '--timeout'));
  const { sentence, ...verdict } = await withSignalLink(flags, (link) =>
    // A server that was started just for this signal has no worker to wait for.
    withClient(link, (client) =>
      request(client.run(id), () => AbortSignal.timeout(link.embedded?.started ? 1 : timeout)),
    ),
  );
  if (flags.json) await printJson({ runId: id, ...verdict });
  if (verdict.status === 'closed') throw invalid(sentence);
  if (!flags.json) await print(safeLine(sentence));
}
