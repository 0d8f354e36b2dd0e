import type { WorkerOptions } from '../../worker.js';
import { safeJson } from '../display/sanitize.js';
import { printNotice } from '../display/streams.js';
import type { WorkerFlags } from '../flags/worker.js';
import { invalidInput } from '../input/arguments.js';

/** Turns the flags into the worker's options for spans, logs and the monitor. */
export function observabilityOptions(
  flags: WorkerFlags,
): Pick<WorkerOptions, 'logFormat' | 'monitor' | 'capture'> {
  const { logFormat, monitorPort: port, monitorHost: host, temporalMetricsPort: temporalPort } = flags;
  if (port === undefined && (host ?? temporalPort) !== undefined)
    throw invalidInput('--monitor-host and --temporal-metrics-port need --monitor-port.');
  return {
    logFormat,
    monitor: port === undefined ? undefined : { port, host, temporalPort },
    capture: flags.capture,
  };
}

/** Returns `printNotice`, or with `--log-format json` a function that prints each notice as a JSON log line. */
export function noticePrinter({ logFormat }: Pick<WorkerFlags, 'logFormat'>, level = 'info') {
  if (logFormat !== 'json') return printNotice;
  return (message: string) => printNotice(safeJson({ time: new Date().toISOString(), level, message }));
}
