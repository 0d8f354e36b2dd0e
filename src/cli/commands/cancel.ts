import type { Command } from 'commander';
import { toMillis } from '../../agent/types/policies.js';
import { hasEnded } from '../../agent/types/waits.js';
import { withClient, withRunningTemporal } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { addConnectionFlags, JSON_FLAG, TIMEOUT_FLAG, type TimeoutFlags } from '../flags/common.js';
import { invalidInput } from '../input/arguments.js';

export function register(program: Command): void {
  const command = program
    .command('cancel')
    .description('cancel a run')
    .argument('<run>', "the run's id")
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG)
    .action(cancel);
  addConnectionFlags(command);
}

async function cancel(id: string, flags: TimeoutFlags): Promise<void> {
  const timeoutMs = toMillis(flags.timeout ?? '5s', '--timeout');
  const { state, error } = await withRunningTemporal(flags, (target) =>
    withClient(target, async (client) => {
      const run = client.run(id);
      await run.cancel();
      // An error or a timeout here is ignored, because the status below says what became of the run. A server that
      // was started just for this request has no worker to wait for.
      if (!target.embedded?.started)
        await run.result({ signal: AbortSignal.timeout(timeoutMs) }).catch(() => undefined);
      return run.status();
    }),
  );
  const status = state === 'cancelled' ? 'applied' : hasEnded(state) ? 'closed' : 'queued';
  if (flags.json) await printJson({ runId: id, status, state });
  if (status === 'closed')
    throw invalidInput(`Run "${id}" has already ${state}${error ? `: ${error.message}` : '.'}`);
  if (flags.json) return;
  await print(
    status === 'applied'
      ? `Applied: run ${safeLine(id)} is cancelled.`
      : `Queued: Temporal has the request, and run ${safeLine(id)} ends when a worker has wound it up.`,
  );
}
