/**
 * Logs a blocked event loop, with the work that was under way. A blocked thread can log nothing, so the list of that
 * work is kept in shared memory, where a second thread reads it and writes straight to stderr.
 */
import { Worker } from 'node:worker_threads';
import type { AttemptLabel, AttemptRegistry } from '../activities/temporal/activity-attempt.js';
import type { LogFormat } from '../telemetry/log-lines.js';

const TICK_MS = 1000;
/** The loop counts as blocked after this many ticks. A worker that is blocked for twice as long loses its attempts. */
const BLOCKED_TICKS = 5;

/** Each attempt has a slot: a number that gives its order or is 0, the length of its label, and the label as JSON. */
const SLOTS = { count: 1024, bytes: 1024, labelAt: 10 };

interface Settings {
  memory: SharedArrayBuffer;
  slots: typeof SLOTS;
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
  { workerData }: typeof import('node:worker_threads'),
  { writeSync }: typeof import('node:fs'),
  line: typeof errorLine,
): void {
  const { memory, slots, pulse, format, tickMs, blockedTicks } = workerData as Settings;
  const bytes = Buffer.from(memory);
  let lastPulse = -1;
  // Ticks are counted, and time is not, so that a process which was suspended as a whole reports nothing.
  let silentTicks = 0;
  setInterval(() => {
    const now = Atomics.load(pulse, 0);
    silentTicks = now === lastPulse ? silentTicks + 1 : 0;
    lastPulse = now;
    if (silentTicks !== blockedTicks) return;
    const underWay = Array.from({ length: slots.count }, (_, slot) => slot * slots.bytes)
      .filter((at) => bytes.readDoubleLE(at))
      // The work that began last comes first, because it is the most likely cause.
      .sort((a, b) => bytes.readDoubleLE(b) - bytes.readDoubleLE(a))
      .map((at) =>
        JSON.parse(
          bytes.toString('utf8', at + slots.labelAt, at + slots.labelAt + bytes.readUInt16LE(at + 8)),
        ),
      );
    const message = `The event loop has been blocked for ${(blockedTicks * tickMs) / 1000} s`;
    if (underWay.length) writeSync(2, line(format, message, { underWay }));
  }, tickMs);
}

/** Returns the function that lists an attempt. One that finds no free slot, or does not fit in one, is left out. */
function slotWriter(bytes: Buffer): (label: AttemptLabel) => () => void {
  const free = Array.from({ length: SLOTS.count }, (_, slot) => slot * SLOTS.bytes);
  let order = 0;
  return (label) => {
    const json = JSON.stringify(label);
    const at = Buffer.byteLength(json) <= SLOTS.bytes - SLOTS.labelAt ? free.pop() : undefined;
    if (at === undefined) return () => undefined;
    bytes.writeUInt16LE(bytes.write(json, at + SLOTS.labelAt), at + 8);
    bytes.writeDoubleLE(++order, at);
    return () => {
      bytes.writeDoubleLE(0, at);
      free.push(at);
    };
  };
}

/** Returns a function that stops the watchdog. */
export function startWatchdog(attempts: AttemptRegistry, format: LogFormat): () => Promise<unknown> {
  const pulse = new Int32Array(new SharedArrayBuffer(4));
  const memory = new SharedArrayBuffer(SLOTS.count * SLOTS.bytes);
  const workerData: Settings = {
    memory,
    slots: SLOTS,
    pulse,
    format,
    tickMs: TICK_MS,
    blockedTicks: BLOCKED_TICKS,
  };
  const source = `(${watch})(require('node:worker_threads'), require('node:fs'), ${errorLine})`;
  const thread = new Worker(source, { eval: true, workerData, execArgv: [], env: {} });
  // The watchdog only logs, so the worker goes on without it.
  thread.on('error', () => undefined).unref();
  attempts.onBegin = slotWriter(Buffer.from(memory));
  const timer = setInterval(() => Atomics.add(pulse, 0, 1), TICK_MS).unref();
  return () => {
    clearInterval(timer);
    attempts.onBegin = undefined;
    return thread.terminate();
  };
}
