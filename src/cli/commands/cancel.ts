import type { Command } from 'commander';
import { toMillis } from '../../agent/types/policies.js';
import { hasEnded } from '../../agent/types/waits.js';
import { addBulkFlags, type BulkFlags, changeMatchingRuns, checkNoBulkFlags } from '../bulk.js';
import { withClient, withRunningTemporal } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { addConnectionFlags, JSON_FLAG, TIMEOUT_FLAG, type TimeoutFlags } from '../flags/common.js';
import { invalidInput } from '../input/arguments.js';

type CancelFlags = TimeoutFlags & BulkFlags;

export function register(program: Command): void {
  const command = program
    .command('cancel')
    .description('cancel a run, or the runs that match a filter')
    .argument('[run]', "the run's id")
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG)
    .action((id: string | undefined, flags: CancelFlags) =>
      id === undefined ? cancelMatching(flags) : cancel(id, flags),
    );
  addBulkFlags(command);
  addConnectionFlags(command);
}

async function cancelMatching(flags: CancelFlags): Promise<void> {
  if (flags.timeout !== undefined)
    throw invalidInput("--timeout waits for one run, and needs that run's id.");
  await changeMatchingRuns(flags, {
    verb: 'cancel',
    requested: 'Asked Temporal to cancel',
    change: (client, options) => client.cancelRuns(options),
  });
}

async function cancel(id: string, flags: CancelFlags): Promise<void> {
  checkNoBulkFlags(flags);
  const timeoutMs = toMillis(flags.timeout ?? '5s', '--timeout');
  const { state, error, compensation } = await withRunningTemporal(flags, (target) =>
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
  if (status === 'queued' && compensation) {
    await print(
      `Run ${safeLine(id)} is undoing its calls, and ends when it has. To stop that, abort one of its waits.`,
    );
    return;
  }
  await print(
    status === 'applied'
      ? `Applied: run ${safeLine(id)} is cancelled.`
      : `Queued: Temporal has the request, and run ${safeLine(id)} ends when a worker has wound it up.`,
  );
}
