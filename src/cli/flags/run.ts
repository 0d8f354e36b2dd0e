/** The flags that the commands which start or follow a run have in common. */

import { type Command, InvalidArgumentError } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { Limits } from '../../agent/loop/limits.js';
import { RECOMMENDED_MODELS } from '../../agent/types/recommended-models.js';
import {
  addWorkerFlags,
  type DataFlags,
  duration,
  filled,
  repeated,
  type WorkerFlags,
  whole,
} from './common.js';

export interface HostingFlags extends DataFlags, WorkerFlags {
  agents?: string;
  detach?: boolean;
}

export interface StartFlags extends HostingFlags {
  id?: string;
  context?: string;
  model?: string;
  instructions?: string;
  limit?: Limits;
  metadata?: Metadata;
  priority?: number;
  fairnessKey?: string;
}

const orNone = (read: (value: string) => unknown) => (value: string) =>
  value === 'none' ? null : read(value);
const counted = orNone(whole(0, Number.MAX_SAFE_INTEGER));
const LIMITS: Record<keyof Limits, (value: string) => unknown> = {
  requests: counted,
  toolCalls: counted,
  inputTokens: counted,
  outputTokens: counted,
  totalTokens: counted,
  costUsd: orNone((value) =>
    /^\d*\.?\d+$/.test(value) ? Number(value) : refuse('It must be a number, such as 0.50.'),
  ),
  elapsed: orNone(duration),
  depth: whole(0, 20),
  onExceeded: (value) => (value === 'fail' || value === 'wait' ? value : refuse('It must be fail or wait.')),
};

export const FILE_FLAG = [
  '--file <path-or-url>',
  'attach a file; add ";type=TYPE" to give its media type (repeatable)',
  repeated,
] as const;
export const CONTEXT_FLAG = [
  '--context <json>',
  "the run's context or a flow's input, as JSON or @file",
] as const;
export const MODEL_FLAG = [
  '--model <id>',
  `a model in place of the agent's, such as ${RECOMMENDED_MODELS.openai}`,
  filled,
] as const;
export const METADATA_FLAG = [
  '--metadata <name=value>',
  'a label to find the run by (repeatable)',
  labels,
] as const;
export const LIMIT_FLAG = [
  '--limit <name=value>',
  `set a limit, or lift it with "none": ${Object.keys(LIMITS).join(', ')} (repeatable)`,
  limits,
] as const;

export function addStartFlags(command: Command): Command {
  return command
    .option(...CONTEXT_FLAG)
    .option(...MODEL_FLAG)
    .option('--instructions <text>', "added to the agent's instructions")
    .option(...LIMIT_FLAG)
    .option(...METADATA_FLAG)
    .option(
      '--priority <n>',
      'from 1, which goes first when workers are busy, to 5 (default: 3)',
      whole(1, 5),
    )
    .option('--fairness-key <key>', "such as a tenant's id: keys take turns when workers are busy", filled);
}

export function addHostingFlags(command: Command): Command {
  command.option(
    '--agents <file>',
    'also serve these agents, on an embedded Temporal if none is configured',
    filled,
  );
  // The run's progress already tells of each failed attempt, which the SDK would repeat as a warning.
  return addWorkerFlags(command, 'error');
}

/** Adds a `name=value` to those of the flag's earlier uses. */
export function addPair<T>(
  given: string,
  earlier: Record<string, T>,
  read: (value: string, name: string) => T,
): Record<string, T> {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(given) ?? [];
  if (name === undefined) return refuse('It must be a name, "=" and a value.');
  if (Object.hasOwn(earlier, name)) return refuse('That name has been given already.');
  return { ...earlier, [name]: read(filled(value), name) };
}

function limits(given: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  return addPair(given, earlier, (value, name) =>
    Object.hasOwn(LIMITS, name)
      ? LIMITS[name as keyof Limits](value)
      : refuse(`The limits are ${Object.keys(LIMITS).join(', ')}.`),
  );
}

/** A value is text unless JSON would write it just so, which keeps `1.10` and a long order number as they are. */
export function labels(given: string, earlier: Metadata = {}): Metadata {
  return addPair(given, earlier, (value) => {
    try {
      const parsed = JSON.parse(value);
      const scalar = parsed === null || typeof parsed !== 'object';
      return typeof parsed === 'string' || (scalar && JSON.stringify(parsed) === value) ? parsed : value;
    } catch {
      return value;
    }
  });
}

function refuse(why: string): never {
  throw new InvalidArgumentError(why);
}
