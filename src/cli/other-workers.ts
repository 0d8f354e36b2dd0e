/** Workers that share a task queue share its runs, whichever code each of them has loaded. */
import { livePollers } from '../client/pollers.js';
import { TemporalLink } from '../client/temporal.js';
import { resolveConfig } from '../config/config.js';
import type { Link } from './connection.js';

const DEADLINE_MS = 2000;

/** A warning that names the live workers of the task queue, if it has some and Temporal says so in time. */
export async function otherWorkersWarning({ options }: Link): Promise<string | undefined> {
  const config = await resolveConfig(options);
  const temporal = new TemporalLink(config);
  const live = await livePollers(temporal, DEADLINE_MS)
    // A Temporal that cannot be reached is for the worker to report.
    .catch(() => [])
    .finally(() => temporal.close());
  if (!live.length) return undefined;
  return (
    `Task queue ${config.taskQueue} is also served by ${live.join(', ')}, which may take these runs ` +
    'with the agents and approval rules that it loaded at its start. ' +
    'To be sure that only this code runs, stop it, or choose another --task-queue.'
  );
}
