/** The flags of the commands that host a worker. */

import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Duration } from '../../agent/types/policies.js';
import type { Deployment, WorkerOptions } from '../../worker.js';
import { type ConnectionFlags, RAILS_FLAG } from './common.js';
import { integerBetween, nonEmpty, parseDurationFlag } from './parsers.js';

export interface WorkerFlags extends ConnectionFlags {
  rails?: string;
  concurrency?: number;
  shutdownGrace?: Duration;
  retention?: Duration;
  allowPrivate?: boolean | string[];
  throttle?: Throttles;
  /**
   * The deployment version. Only `perdure worker` sets it, because a version takes no runs until it is promoted.
   */
  version?: Deployment;
  logLevel: 'debug' | 'info' | 'warn' | 'error';
  logFormat?: 'text' | 'json';
  capture?: { content: boolean; tools: Record<string, boolean> };
  monitorPort?: number;
  monitorHost?: string;
  temporalMetricsPort?: number;
}

type Throttles = NonNullable<WorkerOptions['throttles']>;

export function addWorkerFlags(command: Command, logLevel: WorkerFlags['logLevel']): Command {
  return command
    .optionsGroup('Worker:')
    .option(...RAILS_FLAG)
    .option(
      '--concurrency <n>',
      'model requests and tool calls at once (default: 200)',
      integerBetween(1, 1_000_000),
    )
    .option(
      '--shutdown-grace <duration>',
      'time for work under way to finish (default: 30s)',
      parseDurationFlag,
    )
    .option(
      '--throttle <limit>',
      'such as tool:refund=2 at once, model:openai=8/s, or both: =2,8/s (repeatable)',
      parseThrottle,
    )
    .option(
      '--allow-private <hosts>',
      'download files from these private hosts, with commas between, or from "*" (PERDURE_ALLOW_PRIVATE)',
      parseHosts,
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
      parseCapture,
    )
    .option(
      '--monitor-port <port>',
      'serve /healthz, /readyz and /metrics, or 0 for any',
      integerBetween(0, 65535),
    )
    .option('--monitor-host <host>', 'where to serve them (default: 127.0.0.1)', nonEmpty)
    .option(
      '--temporal-metrics-port <port>',
      "also serve the metrics of Temporal's SDK",
      integerBetween(1, 65535),
    );
}

/** Returns `true` for `*`, which allows every host. */
export function parseHosts(value: string): true | string[] {
  return (
    value.trim() === '*' ||
    nonEmpty(value)
      .split(/[\s,]+/)
      .filter(Boolean)
  );
}

function parseCapture(value: string, earlier?: WorkerFlags['capture']): WorkerFlags['capture'] {
  const items = value.split(',').map((item) => item.trim());
  if (!items.every((item) => /^(\*|-?\w[\w:-]{0,79})$/.test(item)))
    throw new InvalidArgumentError('It must be a list with commas between, such as "*,-pay" or "look_up".');
  const named = items.filter((item) => item !== '*').map((item) => [item.replace(/^-/, ''), item[0] !== '-']);
  return {
    content: earlier?.content || items.includes('*'),
    tools: { ...earlier?.tools, ...Object.fromEntries(named) },
  };
}

function parseThrottle(text: string, earlier: Throttles = {}): Throttles {
  const [, kind, name, atOnce, rate] =
    /^(model|tool):(.+)=(?:(\d+)(?:,|$))?(?:(\d*\.?\d+)\/s)?$/.exec(text) ?? [];
  if (!name || !(atOnce || rate))
    throw new InvalidArgumentError(
      'Give tool:NAME or model:ID, "=", and a number at once, a rate such as 8/s, or both.',
    );
  const group = kind === 'model' ? 'models' : 'tools';
  const limits = { ...(atOnce && { concurrency: Number(atOnce) }), ...(rate && { perSecond: Number(rate) }) };
  return { ...earlier, [group]: { ...earlier[group], [name]: limits } };
}
