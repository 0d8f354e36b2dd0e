/** The flags of the commands that start or follow a run. */

import type { Command } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { Limits } from '../../agent/loop/limits.js';
import { RECOMMENDED_MODELS } from '../../agent/types/recommended-models.js';
import { readJson } from '../input/arguments.js';
import type { CommonFlags } from './common.js';
import {
  addNamedValue,
  integerBetween,
  nonEmpty,
  parseDurationFlag,
  parseMetadataFlag,
  rejectValue,
  repeatable,
} from './parsers.js';
import { addDeciderFlags, REQUESTER_FLAG, type RequesterFlags } from './people.js';
import { addWorkerFlags, type WorkerFlags } from './worker.js';

/** The flags of a command that can host a worker beside its own work, with `--agents`. */
export interface HostingFlags extends CommonFlags, WorkerFlags, RequesterFlags {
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
const countOrNone = orNone(integerBetween(0, Number.MAX_SAFE_INTEGER));
const LIMIT_PARSERS: Record<keyof Limits, (value: string) => unknown> = {
  requests: countOrNone,
  toolCalls: countOrNone,
  inputTokens: countOrNone,
  outputTokens: countOrNone,
  totalTokens: countOrNone,
  costUsd: orNone((value) =>
    /^\d*\.?\d+$/.test(value) ? Number(value) : rejectValue('It must be a number, such as 0.50.'),
  ),
  elapsed: orNone(parseDurationFlag),
  depth: integerBetween(0, 20),
  onExceeded: (value) =>
    value === 'fail' || value === 'wait' ? value : rejectValue('It must be fail or wait.'),
};

export const FILE_FLAG = [
  '--file <path-or-url>',
  'attach a file; add ";type=TYPE" to give its media type (repeatable)',
  repeatable,
] as const;
export const CONTEXT_FLAG = [
  '--context <json>',
  "the run's context or a flow's input, as JSON or @file",
] as const;
export const MODEL_FLAG = [
  '--model <id>',
  `a model in place of the agent's, such as ${RECOMMENDED_MODELS.openai}`,
  nonEmpty,
] as const;
export const METADATA_FLAG = [
  '--metadata <name=value>',
  'a label to find the run by (repeatable)',
  parseMetadataFlag,
] as const;
export const LIMIT_FLAG = [
  '--limit <name=value>',
  `set a limit, or lift it with "none": ${Object.keys(LIMIT_PARSERS).join(', ')} (repeatable)`,
  parseLimit,
] as const;

export function addStartFlags(command: Command): Command {
  return addDeciderFlags(command)
    .option(...REQUESTER_FLAG)
    .option(...CONTEXT_FLAG)
    .option(...MODEL_FLAG)
    .option('--instructions <text>', "added to the agent's instructions")
    .option(...LIMIT_FLAG)
    .option(...METADATA_FLAG)
    .option(
      '--priority <n>',
      'from 1, which goes first when workers are busy, to 5 (default: 3)',
      integerBetween(1, 5),
    )
    .option('--fairness-key <key>', "such as a tenant's id: keys take turns when workers are busy", nonEmpty);
}

export function addHostingFlags(command: Command): Command {
  command.option(
    '--agents <file>',
    'also serve these agents, on an embedded Temporal if none is configured',
    nonEmpty,
  );
  // The run's progress already reports each failed attempt. At the level `warn`, Temporal's SDK would repeat it.
  return addWorkerFlags(command, 'error');
}

function parseLimit(given: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  return addNamedValue(given, earlier, (value, name) =>
    Object.hasOwn(LIMIT_PARSERS, name)
      ? LIMIT_PARSERS[name as keyof Limits](value)
      : rejectValue(`The limits are ${Object.keys(LIMIT_PARSERS).join(', ')}.`),
  );
}

/** Reads the options that a run or a conversation starts with, apart from its id, prompt and requester. */
export async function readStartFlags(flags: StartFlags) {
  const { context, model, instructions, limit, metadata, priority, fairnessKey: key } = flags;
  const parsedContext = context === undefined ? undefined : await readJson('--context', context);
  return {
    context: parsedContext,
    model,
    instructions,
    limits: limit,
    metadata,
    priority,
    fairness: key === undefined ? undefined : { key },
  };
}

/** Adds the flags that `fork` and `retry` share. */
export function addResumeFlags(command: Command): Command {
  addDeciderFlags(command)
    .option(...LIMIT_FLAG)
    .option('--detach', "print the run's id and return")
    .option('--json', 'print { id, output, usage }');
  return addHostingFlags(command);
}
