import type { Run, RunStatus } from '../../client/types.js';
import { type RouteContext, wholeNumberParam } from '../route.js';

export const waitQuery = wholeNumberParam(0, 300)
  .default(0)
  .describe('Seconds to hold the reply, until the run has ended or needs a person.');

/** Returns the run's status as soon as its state is not `running`, or after `seconds` at the latest. */
export async function pollStatus(
  ctx: RouteContext,
  run: Run,
  seconds: number,
  known?: RunStatus,
): Promise<RunStatus> {
  const status = known ?? (await run.status());
  if (status.state !== 'running' || !seconds) return status;
  const changed = await ctx.longPoll(seconds * 1000, async (signal) => {
    for await (const { type } of run.events({ after: status.lastEvent, signal })) {
      const now = type === 'wait-opened' || type.startsWith('turn-') ? await run.status() : undefined;
      if (now && now.state !== 'running') return now;
    }
    return undefined;
  });
  return changed ?? run.status();
}
