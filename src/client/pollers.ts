import { hostname } from 'node:os';
import type { TemporalLink } from './temporal.js';

const ACTIVITY_TASKS = 2;
/**
 * A worker that has not polled for this long is gone. A poll lasts at most a minute, but Temporal lists a worker for
 * several minutes.
 */
const SILENCE_MS = 70_000;

/** The identities of the live workers that poll the task queue. */
export async function livePollers(temporal: TemporalLink, deadlineMs?: number): Promise<string[]> {
  const { pollers } = await temporal.request(
    (client, { namespace, taskQueue: name }) =>
      client.workflowService.describeTaskQueue({
        namespace,
        taskQueue: { name },
        taskQueueType: ACTIVITY_TASKS,
      }),
    deadlineMs,
  );
  const live = pollers
    .filter(({ lastAccessTime }) => Date.now() - Number(lastAccessTime?.seconds) * 1000 < SILENCE_MS)
    .flatMap(({ identity }) => (identity && !hasExited(identity) ? [identity] : []));
  return [...new Set(live)];
}

/** Can be true only for a worker on this machine. Temporal's SDK names workers `PID@HOST`. */
function hasExited(identity: string): boolean {
  const [, pid, host] = /^(\d+)@(.+)$/.exec(identity) ?? [];
  if (host !== hostname()) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
