import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import type { Agent } from '../../agent/define/agent.js';
import { livePollers } from '../../client/pollers.js';
import { TemporalLink } from '../../client/temporal.js';
import { resolveConfig } from '../../config/config.js';
import { withOtlp } from '../../telemetry/otlp.js';
import { createUnlistedWorker, createWorker } from '../../worker/create-worker.js';
import { type ConnectionTarget, retryDuringHandover } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { parseHosts, type WorkerFlags } from '../flags/worker.js';
import { InterruptedError } from '../process/signals.js';
import { noticePrinter, observabilityOptions } from './observability.js';

/** A shutdown that takes longer than this is explained to the user. */
const QUIET_DRAIN_MS = 1500;
const POLLERS_DEADLINE_MS = 2000;

interface HostingOptions {
  agents: Agent[];
  target: ConnectionTarget;
  flags: WorkerFlags;
  stop: AbortController;
  /**
   * How this worker treats other workers on its task queue.
   *
   * - A `member` of a fleet expects them.
   * - A `sole` worker warns of them.
   * - A `guest` warns of them too. It soon leaves, so it does not replace the list of agents that they announced.
   */
  role: 'member' | 'sole' | 'guest';
}

/** Runs a worker until `use` ends, and then drains it. If the worker fails, it aborts `stop` with the error. */
export function withWorker<T>(options: HostingOptions, use: () => Promise<T>): Promise<T> {
  return withOtlp(noticePrinter(options.flags, 'warn'), () => runWorker(options, use));
}

/** Runs a worker until the process is told to stop. This is the work of `perdure worker` and `perdure dev`. */
export async function serveUntilInterrupted(options: HostingOptions): Promise<void> {
  const { agents, target, flags, stop } = options;
  const { connection, namespace, taskQueue } = await resolveConfig(target.options);
  const notify = noticePrinter(flags);
  const names = agents.map((agent) => agent.name).join(', ');
  try {
    await withWorker(options, async () => {
      notify(
        `Serving ${names} on task queue ${taskQueue} (Temporal ${connection.address}, namespace ${namespace}).`,
      );
      const { name, buildId } = flags.version ?? {};
      if (name)
        notify(
          `It is version ${buildId} of ${name}, which gets new runs once "perdure deploy" has promoted it.`,
        );
      if (!stop.signal.aborted) await once(stop.signal, 'abort');
      stop.signal.throwIfAborted();
    });
  } catch (error) {
    // A signal is the normal way for a worker to end.
    if (!(error instanceof InterruptedError)) throw error;
  }
}

async function runWorker<T>(
  { agents, target, flags, stop, role }: HostingOptions,
  use: () => Promise<T>,
): Promise<T> {
  const { concurrency, shutdownGrace = '30s', logLevel, retention, version: deployment = false } = flags;
  limitHeapGrowth();
  // Tools that store files, such as the shell, read the home only from the environment.
  if (flags.home !== undefined) process.env.PERDURE_HOME = flags.home;
  const notify = noticePrinter(flags);
  const allowPrivateEnv = process.env.PERDURE_ALLOW_PRIVATE?.trim();
  const downloads = {
    allowPrivate: flags.allowPrivate ?? (allowPrivateEnv ? parseHosts(allowPrivateEnv) : false),
  };
  const warning = role === 'member' ? undefined : await otherWorkersWarning(target);
  if (warning) noticePrinter(flags, 'warn')(safeLine(warning));
  const create = warning && role === 'guest' ? createUnlistedWorker : createWorker;
  const worker = await retryDuringHandover(target, stop.signal, () =>
    create({
      ...target.options,
      agents,
      concurrency,
      shutdownGrace,
      logLevel,
      downloads,
      deployment,
      retention,
      throttles: flags.throttle,
      ...observabilityOptions(flags),
    }),
  );
  if (worker.monitorUrl) notify(`Monitor:   ${worker.monitorUrl}, with /healthz, /readyz and /metrics`);
  // Temporal's SDK also stops a worker on other signals, such as SIGUSR2. The command must then stop too.
  worker.run().then(
    () => stop.abort(new InterruptedError('SIGTERM')),
    (error) => stop.abort(error),
  );
  try {
    return await use();
  } finally {
    const explainDrain = () =>
      notify(`Giving the work under way up to ${shutdownGrace} to finish. Ctrl-C exits at once.`);
    const timer = setTimeout(explainDrain, QUIET_DRAIN_MS);
    await worker.shutdown().finally(() => clearTimeout(timer));
  }
}

/**
 * On a machine with memory to spare, V8 lets the heap grow to four times its live size before it collects. A worker
 * lives long and makes much garbage, so this limits the growth to a third. A flag given to Node takes precedence.
 */
function limitHeapGrowth(): void {
  if (!process.execArgv.some((flag) => /^--heap[-_]growing/.test(flag)))
    setFlagsFromString('--heap-growing-percent=33');
}

/**
 * Workers that share a task queue share its runs, whichever code each has loaded. Returns a warning that names the
 * live workers of the task queue, or nothing if there are none or Temporal does not answer in time.
 */
async function otherWorkersWarning({ options }: ConnectionTarget): Promise<string | undefined> {
  const config = await resolveConfig(options);
  const temporal = new TemporalLink(config);
  const live = await livePollers(temporal, POLLERS_DEADLINE_MS)
    // If Temporal cannot be reached, the worker reports that when it starts.
    .catch(() => [])
    .finally(() => temporal.close());
  if (!live.length) return undefined;
  return (
    `Task queue ${config.taskQueue} is also served by ${live.join(', ')}, which may take these runs ` +
    'with the agents and approval rules that it loaded at its start. ' +
    'To be sure that only this code runs, stop it, or choose another --task-queue.'
  );
}
