import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, types } from 'node:util';
import { LRUCache } from 'lru-cache';
import type { ErrorCode, Failure } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import type { Capture } from './capture.js';

export type LogFormat = 'text' | 'json';
type Fields = Record<string, unknown>;
type FindTrace = (runId: string) => Promise<string | undefined>;

export interface LogEntry {
  level: string;
  message: string;
  timestampNanos: bigint;
  meta?: Fields;
}

/** How long a log line waits for the store to find its run's trace id. */
const LOOKUP_MS = 1000;

/** Writes the process's log to stderr in Perdure's terms, in which `runId` is Temporal's workflow id. */
export class LogLines {
  /** The functions that look up a run's trace id. Each worker in the process adds one. */
  readonly finders = new Set<FindTrace>();
  readonly #format: LogFormat;
  readonly #capture: Capture;
  readonly #traces = new LRUCache<string, string>({ max: 10_000 });
  /** Run ids by Temporal's execution id, which is the only id in the lines from the SDK's core. */
  readonly #runs = new LRUCache<string, string>({ max: 10_000 });
  #written: Promise<void> = Promise.resolve();
  #queued = 0;

  constructor(format: LogFormat, capture: Capture) {
    this.#format = format;
    this.#capture = capture;
  }

  /** Remembers the ids in a line. It is also called for lines below the log level. */
  notice(meta: Fields = {}): void {
    const execution = executionOf(meta);
    if (execution && typeof meta.workflowId === 'string') this.#runs.set(execution, meta.workflowId);
    if (isPerdureEntry(meta)) this.#traces.set(meta.runId, meta.traceId);
  }

  write({ level, message, timestampNanos, meta = {} }: LogEntry): void {
    const { runId: _, run_id, workflowId, workflow_id, workflowRunId, taskToken, traceId, ...rest } = meta;
    // This error comes from the workflow's thread as a plain error. It has no code or tool, so the strictest
    // capture rule applies.
    if (message === 'Workflow failed' && isError(rest.error)) {
      const text = this.#capture.messageOf({ code: 'tool_failed', message: rest.error.message });
      rest.error = text === undefined ? undefined : { message: text };
    }
    const executionId = executionOf(meta);
    const named = isPerdureEntry(meta)
      ? meta.runId
      : (workflowId ?? workflow_id ?? this.#runs.get(executionId ?? ''));
    const runId = typeof named === 'string' ? named : undefined;
    const time = new Date(Number(timestampNanos / 1_000_000n)).toISOString();
    const print = (found?: unknown) => {
      const fields = { runId, traceId: found, executionId, ...rest };
      process.stderr.write(`${this.#render(time, level, message, fields)}\n`);
    };
    const known = traceId ?? this.#traces.get(runId ?? '');
    const lookup = runId !== undefined && !known ? this.#find(runId) : undefined;
    if (lookup || this.#queued) {
      this.#queued++;
      this.#written = this.#written.then(async () => {
        print(known ?? (await lookup));
        this.#queued--;
      });
    } else print(known);
  }

  flush(): Promise<void> {
    return this.#written;
  }

  async #find(runId: string): Promise<string | undefined> {
    const asked = Promise.all([...this.finders].map((find) => find(runId).catch(() => undefined)));
    const traceId = (await Promise.race([asked, sleep(LOOKUP_MS, [], { ref: false })])).find(Boolean);
    if (traceId) this.#traces.set(runId, traceId);
    return traceId;
  }

  #render(time: string, level: string, message: string, fields: Fields): string {
    const plain = this.#toJson(fields);
    if (this.#format === 'text') {
      const details = Object.keys(plain).length ? ` ${oneLine(plain)}` : '';
      return `${time} [${level}] ${message}${details}`;
    }
    const head = { time, level: level.toLowerCase(), message };
    return oneLine({ ...head, ...plain, ...head });
  }

  /** Users' code logs through this class too, so a field may have any value. */
  #toJson(fields: Fields): Fields {
    const replace = (_: string, value: unknown) =>
      isError(value) ? this.#describe(value) : typeof value === 'bigint' ? String(value) : value;
    const entries = Object.entries(fields).flatMap(([name, value]) => {
      try {
        const text = JSON.stringify(value, replace);
        return text === undefined ? [] : [[name, JSON.parse(text)]];
      } catch {
        return [[name, inspect(value, { depth: 1 })]];
      }
    });
    return Object.fromEntries(entries);
  }

  /**
   * An `ApplicationFailure` may quote a run's content, so its message follows the capture rules. Any other
   * error is a fault of the process, and is logged whole.
   */
  #describe(error: Error): Fields {
    const stack = (error.stack ?? '').replace(error.message, '').match(/(?<=^ {4}at ).+$/gm) ?? undefined;
    const { type, details } = error as { type?: ErrorCode; details?: unknown[] };
    const cause = isError(error.cause) ? error.cause : undefined;
    if (error.name !== 'ApplicationFailure')
      return { name: error.name, message: error.message, stack, cause };
    const { step, tool, status, failedSubAgent } = (
      isObject(details?.[0]) ? details[0] : {}
    ) as Partial<Failure>;
    const failure = { code: type ?? 'internal', step, tool, status };
    return {
      ...failure,
      message: this.#capture.messageOf({ ...failure, failedSubAgent, message: error.message }),
      stack,
    };
  }
}

/** An error from the workflow's sandbox is not an instance of this realm's `Error`. */
function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Whether `logAbout` wrote the line. In the SDK's own lines, `runId` is the id of an execution. */
function isPerdureEntry(meta: Fields): meta is Fields & { runId: string; traceId: string } {
  return typeof meta.traceId === 'string' && typeof meta.runId === 'string' && 'workflowRunId' in meta;
}

function executionOf(meta: Fields): string | undefined {
  const id = meta.workflowRunId ?? meta.run_id ?? meta.runId;
  return typeof id === 'string' ? id : undefined;
}

/**
 * Writes JSON on one line. It also escapes the characters that a terminal would obey, or that a log reader
 * would split at.
 */
export function oneLine(fields: Fields): string {
  const spellOut = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(fields).replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, spellOut);
}
