import { anyValue, isOneOf, type OptionFields, rule } from '../schema/options.js';
import type { LogFormat } from '../telemetry/log-lines.js';
import type { MonitorOptions } from '../telemetry/monitor.js';
import type { LogLevel } from './logging.js';

export interface ObservationOptions {
  /**
   * The lowest level that is logged. Temporal's SDK has one logger per process, so the first worker's setting applies.
   */
  logLevel?: LogLevel;
  /** With `json`, each line on stderr is one JSON object. Like `logLevel`, the setting applies to the whole process. */
  logFormat?: LogFormat;
  /** Serves health, readiness and Prometheus metrics over HTTP. */
  monitor?: MonitorOptions;
}

/** @internal */
export const observationFields = {
  logLevel: rule(
    isOneOf('debug', 'info', 'warn', 'error'),
    'logLevel must be "debug", "info", "warn" or "error".',
  ).nullish(),
  logFormat: rule(isOneOf('text', 'json'), 'logFormat must be "text" or "json".').optional(),
  monitor: anyValue,
} satisfies OptionFields<ObservationOptions>;
