/** What `interrupt` and `finish` share. */

import { toMillis } from '../../agent/types/policies.js';
import type { Run } from '../../client.js';
import { withClient, withRunningTemporal } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import type { TimeoutFlags } from '../flags/common.js';
import { invalidInput } from '../input/arguments.js';

interface RequestOutcome {
  status: 'applied' | 'queued' | 'closed';
  message: string;
  turn?: number;
}

/**
 * Calls `request` on a conversation, and prints the outcome. The outcome `closed` makes the command fail.
 * `startTimeout` returns a signal that aborts when the time to wait for a worker is up.
 */
export async function sendConversationRequest(
  id: string,
  flags: TimeoutFlags,
  request: (run: Run, startTimeout: () => AbortSignal) => Promise<RequestOutcome>,
): Promise<void> {
  const timeout = Math.ceil(toMillis(flags.timeout ?? '5s', '--timeout'));
  const { message, ...outcome } = await withRunningTemporal(flags, (target) =>
    // A server that was started just for this signal has no worker to wait for.
    withClient(target, (client) =>
      request(client.run(id), () => AbortSignal.timeout(target.embedded?.started ? 1 : timeout)),
    ),
  );
  if (flags.json) await printJson({ runId: id, ...outcome });
  if (outcome.status === 'closed') throw invalidInput(message);
  if (!flags.json) await print(safeLine(message));
}
