import { DefaultLogger, type Logger, makeTelemetryFilterString, Runtime } from '@temporalio/worker';
import { isThrottleQueue } from '../activities/runtime/throttle-queues.js';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { Capture, type CaptureOptions } from '../telemetry/capture.js';
import { type LogFormat, LogLines } from '../telemetry/log-lines.js';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

const LEVELS = { debug: 'DEBUG', info: 'INFO', warn: 'WARN', error: 'ERROR' } as const;

class RunLogger extends DefaultLogger {
  readonly lines: LogLines;

  constructor(level: DefaultLogger['level'], lines: LogLines) {
    super(level, (entry) => lines.write(entry));
    this.lines = lines;
  }

  override log(...[level, message, meta]: Parameters<Logger['log']>): void {
    this.lines.notice(meta);
    // The worker of a throttle queue has no workflows by design, so the SDK's warning about that is demoted.
    super.log(
      message.startsWith('No workflows registered') && isThrottleQueue(meta?.taskQueue) ? 'DEBUG' : level,
      message,
      meta,
    );
  }
}

interface RuntimeSettings {
  logLevel?: LogLevel;
  logFormat?: LogFormat;
  capture?: CaptureOptions;
  /** Where Temporal's SDK is to serve its own metrics. */
  metricsAddress?: string;
}

/** Does nothing once Temporal's runtime has been set up, by another worker or by the application. */
export function setUpRuntime({ logLevel, logFormat, capture, metricsAddress }: RuntimeSettings): void {
  if (logLevel === undefined && logFormat === undefined && metricsAddress === undefined) return;
  const level = LEVELS[logLevel ?? 'info'];
  const filter = makeTelemetryFilterString({ core: level === 'ERROR' ? level : 'WARN', other: 'ERROR' });
  const logger = new RunLogger(level, new LogLines(logFormat ?? 'text', new Capture(capture)));
  const metrics = metricsAddress ? { metrics: { prometheus: { bindAddress: metricsAddress } } } : {};
  try {
    Runtime.install({ logger, telemetryOptions: { logging: { filter, forward: {} }, ...metrics } });
  } catch (error) {
    if (error instanceof Error && error.name === 'IllegalStateError') return;
    if (!metricsAddress) throw error;
    const message = `Temporal's metrics cannot be served on ${metricsAddress}: ${messageOf(error)}`;
    throw new PerdureError('invalid_input', message, { cause: error });
  }
}

/** The writer of the process's log, or undefined if the application has installed its own logger. */
export function installedLogLines(): LogLines | undefined {
  const { userLogger } = Runtime.instance().options;
  return userLogger instanceof RunLogger ? userLogger.lines : undefined;
}
