import { type Duration, toMillis } from '../../agent/types/policies.js';
import { hasEnded } from '../../agent/types/waits.js';
import { withClient, withSignalLink } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';

export async function cancel(id: string, flags: DataFlags & { timeout?: Duration }): Promise<void> {
  const patience = toMillis(flags.timeout ?? '5s', '--timeout');
  const { state, error } = await withSignalLink(flags, (link) =>
    withClient(link, async (client) => {
      const run = client.run(id);
      await run.cancel();
      // However the wait ends, the status that follows tells what became of the run.
      if (!link.embedded?.started)
        await run.result({ signal: AbortSignal.timeout(patience) }).catch(() => undefined);
      return run.status();
    }),
  );
  const status = state === 'cancelled' ? 'applied' : hasEnded(state) ? 'closed' : 'queued';
  if (flags.json) await printJson({ runId: id, status, state });
  if (status === 'closed')
    throw invalid(`Run "${id}" has already ${state}${error ? `: ${error.message}` : '.'}`);
  if (flags.json) return;
  await print(
    status === 'applied'
      ? `Applied: run ${safeLine(id)} is cancelled.`
      : `Queued: Temporal has the request, and run ${safeLine(id)} ends when a worker has wound it up.`,
  );
}
