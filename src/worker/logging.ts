import { DefaultLogger, makeTelemetryFilterString, Runtime } from '@temporalio/worker';
import { refuse } from '../agent/definition.js';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** Does nothing once Temporal's runtime has been set up, by another worker or by the application. */
export function setLogLevel(name: LogLevel): void {
  const level = ({ debug: 'DEBUG', info: 'INFO', warn: 'WARN', error: 'ERROR' } as const)[name];
  if (!level) refuse('logLevel must be "debug", "info", "warn" or "error".');
  const filter = makeTelemetryFilterString({ core: level === 'ERROR' ? level : 'WARN', other: 'ERROR' });
  try {
    Runtime.install({
      logger: new DefaultLogger(level),
      telemetryOptions: { logging: { filter, forward: {} } },
    });
  } catch (error) {
    if (!(error instanceof Error && error.name === 'IllegalStateError')) throw error;
  }
}
