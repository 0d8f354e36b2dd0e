/**
 * Keeps one call's faults from the other runs of a worker, and names the call when it cannot.
 *
 * Node passes an activity's async context on to the promises and timers that the activity makes, so an uncaught error can
 * be traced to the attempt whose code caused it. That attempt fails, and the process goes on. An uncaught error from
 * anywhere else still ends the process, as it would without Perdure, but only after the work under way has finished.
 */
import { writeSync } from 'node:fs';
import { asyncLocalStorage } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { Runtime } from '@temporalio/worker';
import type { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import { UnhandledError } from '../activities/temporal/activity-attempt.js';
import { stackFramesOf } from '../activities/temporal/failure.js';
import { toFailure } from '../agent/types/errors.js';
import type { LogFormat } from '../telemetry/log-lines.js';
import { errorLine, startWatchdog } from './event-loop-watchdog.js';
import { isListening, listenForUncaught } from './uncaught-listeners.js';

interface Supervised {
  /** Runs the worker until it has shut down and has closed everything. */
  run(): Promise<void>;
  shutdown(): void;
  logFormat?: LogFormat;
}

export async function supervise(
  { attempts }: WorkerRuntime,
  { run, shutdown, logFormat = 'text' }: Supervised,
): Promise<void> {
  // Each worker adds its own listeners, so Node's warning about a leak would be wrong for a process with many workers.
  const limitsListeners = Number(process.getMaxListeners() > 0);
  process.setMaxListeners(process.getMaxListeners() + limitsListeners);
  let fatal: { error: unknown } | undefined;
  const stopListening = listenForUncaught('worker', (error) => {
    const context = asyncLocalStorage.getStore();
    if (context?.info.activityType.startsWith('perdure.')) {
      // Another worker of this process may have the attempt, and it has a listener of its own.
      const attempt = attempts.find(context);
      if (!attempt) return;
      const unhandled = new UnhandledError(attempt.label, error);
      const { step, tool } = attempt.label;
      context.log.error('An error was left unhandled', { step, tool, error: asLoggable(unhandled) });
      attempt.failWith(unhandled);
    } else if (!isListening('application') && !fatal) {
      fatal = { error };
      Runtime.instance().logger.error('An uncaught error ends the process, once its work has finished', {
        error,
      });
      shutdown();
    }
  });

  function onExit(code: number): void {
    const context = asyncLocalStorage.getStore();
    const calledBy = context && attempts.find(context)?.label;
    const { underWay } = attempts;
    if (calledBy || underWay.length)
      writeSync(
        2,
        errorLine(logFormat, 'The process is exiting with work under way', { code, calledBy, underWay }),
      );
  }
  process.on('exit', onExit);

  const stopWatchdog = startWatchdog(attempts, logFormat);
  try {
    await run();
  } finally {
    stopListening();
    process.off('exit', onExit);
    process.setMaxListeners(Math.max(0, process.getMaxListeners() - limitsListeners));
    await stopWatchdog();
    if (fatal) await rethrowUncaught(fatal.error);
  }
}

/** The log applies its rules on content to an `ApplicationFailure`. A tool's error may quote a run's content. */
function asLoggable(error: UnhandledError): Error {
  const failure = toFailure(error);
  const loggable = ApplicationFailure.nonRetryable(failure.message, failure.code, failure);
  return Object.assign(loggable, { stack: `${failure.code}: ${failure.message}\n${stackFramesOf(error)}` });
}

/** Hands the error back to Node, which ends the process. It never resolves, so that no caller takes this for a clean stop. */
function rethrowUncaught(error: unknown): Promise<never> {
  return new Promise(() =>
    setImmediate(() => {
      throw error;
    }),
  );
}
