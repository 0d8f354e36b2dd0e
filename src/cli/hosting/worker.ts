import type { Agent } from '../../agent/define/agent.js';
import { withOtlp } from '../../telemetry/otlp.js';
import { createUnlistedWorker, createWorker } from '../../worker/create-worker.js';
import { acrossHandover, type Link } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { hosts, type WorkerFlags } from '../flags/common.js';
import { keepHeapSmall } from '../heap.js';
import { otherWorkersWarning } from '../other-workers.js';
import { Interrupted } from '../process/signals.js';
import { notifier, observationOf } from './observability.js';

/** A drain that is over sooner than this needs no explaining. */
const QUIET_DRAIN_MS = 1500;

interface Hosting {
  agents: Agent[];
  link: Link;
  flags: WorkerFlags;
  stop: AbortController;
  /**
   * What other workers on the task queue mean. A `member` of a fleet expects them. The others warn of them,
   * and a `guest`, which soon leaves, also lets their list of agents stand.
   */
  role: 'member' | 'sole' | 'guest';
}

/** Serves `agents` for as long as `use` lasts, then drains. A worker that fails aborts `stop`. */
export const withWorker: typeof host = (hosting, use) =>
  withOtlp(notifier(hosting.flags, 'warn'), () => host(hosting, use));

async function host<T>({ agents, link, flags, stop, role }: Hosting, use: () => Promise<T>): Promise<T> {
  const { concurrency, shutdownGrace = '30s', logLevel, retention, version: deployment = false } = flags;
  keepHeapSmall();
  // Tools that keep files, such as the shell, know the home only from the environment.
  if (flags.home !== undefined) process.env.PERDURE_HOME = flags.home;
  const say = notifier(flags);
  const variable = process.env.PERDURE_ALLOW_PRIVATE?.trim();
  const downloads = { allowPrivate: flags.allowPrivate ?? (variable ? hosts(variable) : false) };
  const shared = role === 'member' ? undefined : await otherWorkersWarning(link);
  if (shared) notifier(flags, 'warn')(safeLine(shared));
  const create = shared && role === 'guest' ? createUnlistedWorker : createWorker;
  const worker = await acrossHandover(link, stop.signal, () =>
    create({
      ...link.options,
      agents,
      concurrency,
      shutdownGrace,
      logLevel,
      downloads,
      deployment,
      retention,
      throttles: flags.throttle,
      ...observationOf(flags),
    }),
  );
  if (worker.monitorUrl) say(`Monitor:   ${worker.monitorUrl}, with /healthz, /readyz and /metrics`);
  // Temporal's SDK also stops a worker on signals of its own choosing, such as SIGUSR2.
  worker.run().then(
    () => stop.abort(new Interrupted('SIGTERM')),
    (error) => stop.abort(error),
  );
  try {
    return await use();
  } finally {
    const explain = () =>
      say(`Giving the work under way up to ${shutdownGrace} to finish. Ctrl-C exits at once.`);
    const timer = setTimeout(explain, QUIET_DRAIN_MS);
    await worker.shutdown().finally(() => clearTimeout(timer));
  }
}
