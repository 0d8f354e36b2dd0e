import { anyValue, type OptionFields } from '../agent/define/options.js';
import type { LogFormat } from '../telemetry/log-lines.js';
import type { MonitorOptions } from '../telemetry/monitor.js';
import type { LogLevel } from './logging.js';

export interface ObservationOptions {
  /** How much is logged. Temporal's SDK has one logger for a process, which the first worker sets. */
  logLevel?: LogLevel;
  /** With `json`, each line on stderr is one object. Like `logLevel`, it holds for the process. */
  logFormat?: LogFormat;
  /** Serves health, readiness and Prometheus metrics over HTTP. */
  monitor?: MonitorOptions;
}

/** @internal */
export const observationFields = {
  logLevel: anyValue,
  logFormat: anyValue,
  monitor: anyValue,
} satisfies OptionFields<ObservationOptions>;
