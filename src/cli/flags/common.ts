import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Duration } from '../../agent/types/policies.js';
import type { Deployment, WorkerOptions } from '../../worker.js';

export interface ConnectionFlags {
  address?: string;
  namespace?: string;
  taskQueue?: string;
  store?: string;
  home?: string;
}

export interface DataFlags extends ConnectionFlags {
  json?: boolean;
}

export interface WorkerFlags extends ConnectionFlags {
  rails?: string;
  concurrency?: number;
  shutdownGrace?: Duration;
  retention?: Duration;
  allowPrivate?: boolean | string[];
  throttle?: Throttles;
  /** Only `worker` has one: a version takes no runs until it is promoted. */
  version?: Deployment;
  logLevel: 'debug' | 'info' | 'warn' | 'error';
  logFormat?: 'text' | 'json';
  capture?: { content: boolean; tools: Record<string, boolean> };
  monitorPort?: number;
  monitorHost?: string;
  temporalMetricsPort?: number;
}

type Throttles = NonNullable<WorkerOptions['throttles']>;

export interface PageFlags {
  limit: number;
  after?: string;
}

export const HTTP_PORT = 8420;
export const MAX_STEP = 2 ** 31 - 1;
export const JSON_FLAG = ['--json', 'print JSON'] as const;
export const RAILS_FLAG = [
  '--rails <file>',
  'the module that says what profiles may use (PERDURE_RAILS)',
  filled,
] as const;
export const TIMEOUT_FLAG = [
  '--timeout <duration>',
  'how long to wait for a worker before reporting "queued" (default: 5s)',
  duration,
] as const;

export function addConnectionFlags(command: Command): void {
  command
    .optionsGroup('Connection:')
    .option('--address <host:port>', "Temporal's address (TEMPORAL_ADDRESS)", filled)
    .option('--namespace <name>', "Temporal's namespace (TEMPORAL_NAMESPACE)", filled)
    .option('--task-queue <name>', 'the task queue (PERDURE_TASK_QUEUE)', filled)
    .option('--store <path>', 'a SQLite file or a postgres:// URL (PERDURE_STORE)', filled)
    .option('--home <folder>', 'where local state is kept (PERDURE_HOME)', filled);
}

export function addWorkerFlags(command: Command, logLevel: WorkerFlags['logLevel']): Command {
  return command
    .optionsGroup('Worker:')
    .option(...RAILS_FLAG)
    .option('--concurrency <n>', 'model requests and tool calls at once (default: 200)', whole(1, 1_000_000))
    .option('--shutdown-grace <duration>', 'time for work under way to finish (default: 30s)', duration)
    .option(
      '--throttle <limit>',
      'such as tool:refund=2 at once, model:openai=8/s, or both: =2,8/s (repeatable)',
      throttle,
    )
    .option(
      '--allow-private <hosts>',
      'download files from these private hosts, with commas between, or from "*" (PERDURE_ALLOW_PRIVATE)',
      hosts,
    )
    .addOption(
      new Option('--log-level <level>', 'how much is logged')
        .choices(['debug', 'info', 'warn', 'error'])
        .default(logLevel),
    )
    .addOption(new Option('--log-format <format>', 'how log lines are written').choices(['text', 'json']))
    .option(
      '--capture <list>',
      'content for spans and logs: "*" for all, a tool, or -tool to omit it',
      capture,
    )
    .option('--monitor-port <port>', 'serve /healthz, /readyz and /metrics, or 0 for any', whole(0, 65535))
    .option('--monitor-host <host>', 'where to serve them (default: 127.0.0.1)', filled)
    .option('--temporal-metrics-port <port>', "also serve the metrics of Temporal's SDK", whole(1, 65535));
}

export function addPageFlags(command: Command): Command {
  return command
    .option('--limit <n>', 'how many to list', whole(1, 1000), 50)
    .option('--after <id>', 'the last id of the page before', filled);
}

/** An unset shell variable must not pass for a choice of the default. */
export function filled(value: string): string {
  if (value.trim()) return value;
  throw new InvalidArgumentError('It must not be empty.');
}

export function hosts(value: string): true | string[] {
  return (
    value.trim() === '*' ||
    filled(value)
      .split(/[\s,]+/)
      .filter(Boolean)
  );
}

function capture(value: string, earlier?: WorkerFlags['capture']): WorkerFlags['capture'] {
  const items = value.split(',').map((item) => item.trim());
  if (!items.every((item) => /^(\*|-?\w[\w:-]{0,79})$/.test(item)))
    throw new InvalidArgumentError('It must be a list with commas between, such as "*,-pay" or "look_up".');
  const named = items.filter((item) => item !== '*').map((item) => [item.replace(/^-/, ''), item[0] !== '-']);
  return {
    content: earlier?.content || items.includes('*'),
    tools: { ...earlier?.tools, ...Object.fromEntries(named) },
  };
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, filled(value)];
}

export function whole(least: number, most: number): (value: string) => number {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function duration(value: string): Duration {
  if (/^\d+(\.\d+)?(ms|s|m|h|d)$/.test(value) && Number.parseFloat(value) > 0) return value as Duration;
  throw new InvalidArgumentError('It must be a number above 0 with a unit, such as 500ms, 30s or 5m.');
}

function throttle(text: string, before: Throttles = {}): Throttles {
  const [, kind, name, atOnce, rate] =
    /^(model|tool):(.+)=(?:(\d+)(?:,|$))?(?:(\d*\.?\d+)\/s)?$/.exec(text) ?? [];
  if (!name || !(atOnce || rate))
    throw new InvalidArgumentError(
      'Give tool:NAME or model:ID, "=", and a number at once, a rate such as 8/s, or both.',
    );
  const group = kind === 'model' ? 'models' : 'tools';
  const limits = { ...(atOnce && { concurrency: Number(atOnce) }), ...(rate && { perSecond: Number(rate) }) };
  return { ...before, [group]: { ...before[group], [name]: limits } };
}
