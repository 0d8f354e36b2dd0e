import { type Command, Option } from 'commander';
import type { Json } from '../../agent/types/json.js';
import type { ForkOptions } from '../../client.js';
import { commandLine } from '../display/command-line.js';
import { printNotice } from '../display/streams.js';
import { addConnectionFlags, MAX_STEP } from '../flags/common.js';
import { addNamedValue, integerBetween, nonEmpty } from '../flags/parsers.js';
import { REQUESTER_FLAG, startForRequester } from '../flags/people.js';
import { addResumeFlags, METADATA_FLAG, MODEL_FLAG, type StartFlags } from '../flags/run.js';
import { newRunId, withCommandContext } from '../follow/command-context.js';
import { followToResult, printDetached, repeatCommandHint } from '../follow/result.js';
import { readJson } from '../input/arguments.js';

interface ForkFlags extends StartFlags {
  from?: number;
  result?: Record<string, string>;
  recorded?: boolean;
  recordedOrLive?: boolean;
  live?: boolean;
}

export function register(program: Command): void {
  const command = program
    .command('fork')
    .description('start a new run from a step of another')
    .argument('<run>', 'the id of the run to fork')
    .option('--from <step>', 'the first step to take anew (default: the last)', integerBetween(1, MAX_STEP))
    .option('--id <id>', "the fork's id; with the same id and flags, attach to that fork", nonEmpty)
    .option(...MODEL_FLAG)
    .option('--instructions <text>', "in place of the agent's instructions")
    .option(
      '--result <call-id=json>',
      'another result for an earlier call, as JSON or @file (repeatable)',
      (given, earlier: Record<string, string> = {}) => addNamedValue(given, earlier, (json) => json),
    )
    .addOption(
      new Option('--recorded', 'run no tool: calls get the results that they had').conflicts([
        'recordedOrLive',
        'live',
      ]),
    )
    .addOption(
      new Option('--recorded-or-live', 'run only the calls that have no such result').conflicts('live'),
    )
    .option('--live', 'run every call, also in a fork of a recorded fork')
    .option(...METADATA_FLAG)
    .option(...REQUESTER_FLAG)
    .action(fork);
  addResumeFlags(command);
  addConnectionFlags(command);
}

async function fork(sourceId: string, flags: ForkFlags): Promise<void> {
  const { from, model, instructions, limit: limits, metadata } = flags;
  const results = flags.result && (await readResults(flags.result));
  await withCommandContext(flags, {}, async (context) => {
    const source = context.client.run(sourceId);
    const status = await source.status();
    context.checkHostsAgentOf(status);
    const id = flags.id ?? newRunId(status.agent);
    const options = { id, from, model, instructions, results, tools: toolModeOf(flags), limits, metadata };
    const run = await startForRequester(flags, (requester) =>
      context.request(() => source.fork({ ...options, requester })),
    );
    if (flags.detach) return printDetached(flags, { id }, id);

    // A fork of a conversation takes one turn, and then waits for messages like any other.
    const firstTurn = status.conversation && { turn: 1 };
    await context.withHostedWorker(() => followToResult(context, run, repeatCommandHint(id), firstTurn));
    if (firstTurn) printNotice(`The conversation stays open: ${commandLine(flags, 'send', [id, 'MESSAGE'])}`);
  });
}

function toolModeOf({ recorded, recordedOrLive, live }: ForkFlags): ForkOptions['tools'] {
  if (recorded) return 'recorded';
  if (recordedOrLive) return 'recorded-or-live';
  return live ? 'live' : undefined;
}

async function readResults(given: Record<string, string>): Promise<Record<string, Json>> {
  const read = async ([id, json]: [string, string]) => [id, await readJson(`--result ${id}`, json)] as const;
  return Object.fromEntries(await Promise.all(Object.entries(given).map(read)));
}
