import type { Run, RunStatus } from '../../client/types.js';
import { type RouteContext, wholeNumberParam } from '../route.js';

export const waitQuery = wholeNumberParam(0, 300)
  .default(0)
  .describe('Seconds to hold the reply, until the run has ended or needs a person.');

/** The run's status once it is no longer busy, or after `seconds`. */
export async function pollStatus(
  call: RouteContext,
  run: Run,
  seconds: number,
  known?: RunStatus,
): Promise<RunStatus> {
  const status = known ?? (await run.status());
  if (status.state !== 'running' || !seconds) return status;
  const rested = await call.hold(seconds * 1000, async (signal) => {
    for await (const { type } of run.events({ after: status.lastEvent, signal })) {
      const now = type === 'wait-opened' || type.startsWith('turn-') ? await run.status() : undefined;
      if (now && now.state !== 'running') return now;
    }
    return undefined;
  });
  return rested ?? run.status();
}
