import type { WorkerOptions } from '../../worker.js';
import { safeJson } from '../display/sanitize.js';
import { say } from '../display/streams.js';
import type { WorkerFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';

/** What the flags ask of a worker's spans, logs and monitor. */
export function observationOf(flags: WorkerFlags): Pick<WorkerOptions, 'logFormat' | 'monitor' | 'capture'> {
  const { logFormat, monitorPort: port, monitorHost: host, temporalMetricsPort: temporalPort } = flags;
  if (port === undefined && (host ?? temporalPort) !== undefined)
    throw invalid('--monitor-host and --temporal-metrics-port need --monitor-port.');
  return {
    logFormat,
    monitor: port === undefined ? undefined : { port, host, temporalPort },
    capture: flags.capture,
  };
}

/** Like `say`, for a process whose stderr may have to be JSON throughout. */
export function notifier({ logFormat }: Pick<WorkerFlags, 'logFormat'>, level = 'info') {
  if (logFormat !== 'json') return say;
  return (message: string) => say(safeJson({ time: new Date().toISOString(), level, message }));
}
