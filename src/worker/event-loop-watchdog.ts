/**
 * Logs a blocked event loop, with the work that was under way. A blocked thread can log nothing, so a second thread keeps
 * a copy of the list of that work, and writes straight to stderr.
 */
import { Worker } from 'node:worker_threads';
import type { AttemptLabel, AttemptRegistry } from '../activities/temporal/activity-attempt.js';
import type { LogFormat } from '../telemetry/log-lines.js';

const TICK_MS = 1000;
/** The loop counts as blocked after this many ticks. A worker that is blocked for twice as long loses its attempts. */
const BLOCKED_TICKS = 5;

interface Settings {
  /** The main thread adds to this at each of its ticks. */
  pulse: Int32Array;
  format: LogFormat;
  tickMs: number;
  blockedTicks: number;
}

/** Formats a line as the worker's log does. It is for moments at which that log would be written too late. */
export function errorLine(format: LogFormat, message: string, fields: object): string {
  const time = new Date().toISOString();
  return format === 'json'
    ? `${JSON.stringify({ time, level: 'error', message, ...fields })}\n`
    : `${time} [ERROR] ${message} ${JSON.stringify(fields)}\n`;
}

/** The second thread. It is started from its source text, so it may use nothing but its arguments. */
function watch(
  { parentPort, workerData }: typeof import('node:worker_threads'),
  { writeSync }: typeof import('node:fs'),
  line: typeof errorLine,
): void {
  const { pulse, format, tickMs, blockedTicks } = workerData as Settings;
  const underWay = new Map<number, AttemptLabel>();
  parentPort?.on('message', ([id, label]) => (label ? underWay.set(id, label) : underWay.delete(id)));
  let lastPulse = -1;
  // Ticks are counted, and time is not, so that a process which was suspended as a whole reports nothing.
  let silentTicks = 0;
  setInterval(() => {
    const now = Atomics.load(pulse, 0);
    silentTicks = now === lastPulse ? silentTicks + 1 : 0;
    lastPulse = now;
    if (silentTicks !== blockedTicks || underWay.size === 0) return;
    const message = `The event loop has been blocked for ${(blockedTicks * tickMs) / 1000} s`;
    // The work that began last comes first, because it is the most likely cause.
    writeSync(2, line(format, message, { underWay: [...underWay.values()].reverse() }));
  }, tickMs);
}

/** Returns a function that stops the watchdog. */
export function startWatchdog(attempts: AttemptRegistry, format: LogFormat): () => Promise<unknown> {
  const pulse = new Int32Array(new SharedArrayBuffer(4));
  const workerData: Settings = { pulse, format, tickMs: TICK_MS, blockedTicks: BLOCKED_TICKS };
  const source = `(${watch})(require('node:worker_threads'), require('node:fs'), ${errorLine})`;
  const thread = new Worker(source, { eval: true, workerData, execArgv: [], env: {} });
  // The watchdog only logs, so the worker goes on without it.
  thread.on('error', () => undefined).unref();
  attempts.onChange = (id, label) => thread.postMessage([id, label]);
  const timer = setInterval(() => Atomics.add(pulse, 0, 1), TICK_MS).unref();
  return () => {
    clearInterval(timer);
    attempts.onChange = undefined;
    return thread.terminate();
  };
}
