import { type Command, Option } from 'commander';
import { PerdureError } from '../../agent/types/errors.js';
import type { TemporalLink } from '../../client/temporal.js';
import type { HistoryToReplay } from '../../worker/replay.js';
import { withTemporalOnly } from '../connection.js';
import { pluralize } from '../display/format.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import { addConnectionFlags, type CommonFlags, JSON_FLAG } from '../flags/common.js';
import { integerBetween, nonEmpty, repeatable } from '../flags/parsers.js';

interface ReplayFlags extends CommonFlags {
  query?: string;
  limit?: number;
  pinned?: boolean;
  history?: string[];
}

/** The runs that were found but not checked. */
interface Skipped {
  pinned: number;
  flows: number;
  overLimit: boolean;
}

export function register(program: Command): void {
  const command = program
    .command('replay')
    .description('check that open runs can go on under the installed code')
    .argument('[file]', 'the file that exports the flows, to check their runs too', nonEmpty)
    .option(
      '--query <filter>',
      "the workflows that match this filter of Temporal's, in place of the open ones",
      nonEmpty,
    )
    .option('--limit <n>', 'check no more than this many', integerBetween(1, 1_000_000_000))
    .option('--pinned', 'also check runs that are pinned to their version')
    .addOption(
      new Option('--history <path>', 'a saved history or a folder of them, with no server (repeatable)')
        .argParser(repeatable)
        .conflicts(['query', 'limit', 'pinned']),
    )
    .option(...JSON_FLAG)
    .action(replayRuns);
  addConnectionFlags(command);
}

async function replayRuns(file: string | undefined, flags: ReplayFlags): Promise<void> {
  const { installedCode, replay, savedHistories } = await import('../../worker/replay.js');
  const { loadAgents } = await import('../loader/load-agents.js');
  const agents = file === undefined ? [] : await loadAgents(file);
  const skipped: Skipped = { pinned: 0, flows: 0, overLimit: false };
  const { checked, failures, namespace } = await withTemporalOnly(flags, async (temporal, config) => {
    const { types, options } = await installedCode(agents, config);
    const candidates = flags.history
      ? savedHistories(flags.history)
      : historiesFromTemporal(temporal, { ...flags, types, file }, skipped);
    return { ...(await replay(options, candidates)), namespace: config.namespace };
  });

  if (skipped.pinned)
    printNotice(`Not checked: ${pluralize(skipped.pinned, 'pinned run')}. Add --pinned for those.`);
  if (skipped.flows)
    printNotice(`Not checked: ${pluralize(skipped.flows, 'run')} of flows. Name their file for those.`);
  if (skipped.overLimit) printNotice('Not checked: the runs beyond --limit.');
  if (flags.json) await printJson({ checked, failures, skipped });
  else if (failures.length)
    await print(failures.map(({ id, problem }) => safeLine(`${id}: ${problem}`)).join('\n'));
  else if (checked) await print(`Checked ${pluralize(checked, 'run')}, and none fails to replay.`);
  else if (skipped.pinned || skipped.flows) await print('Nothing was checked.');
  else
    await print(
      safeLine(
        `Nothing was checked: namespace "${namespace}" has no ${flags.query ? 'matching' : 'open'} run to replay.`,
      ),
    );
  if (failures.length)
    throw new PerdureError('replay_failed', `${failures.length} of ${checked} failed to replay.`);
}

/** Yields the histories to replay, and counts in `skipped` the runs that it leaves out. */
async function* historiesFromTemporal(
  temporal: TemporalLink,
  { types, file, query, pinned, limit = Infinity }: ReplayFlags & { types: string[]; file?: string },
  skipped: Skipped,
): AsyncIterable<HistoryToReplay> {
  const { fetchHistory, listExecutions } = await import('../../client/histories.js');
  let taken = 0;
  for await (const listed of listExecutions(temporal, types, query)) {
    const { id, type } = listed;
    if (listed.pinned && !pinned) skipped.pinned++;
    else if (!types.includes(type) && !file) skipped.flows++;
    else if (taken++ === limit) {
      skipped.overLimit = true;
      return;
    } else if (!types.includes(type)) yield { id, problem: `${file} has no flow "${type}".` };
    else {
      const history = await fetchHistory(temporal, listed);
      if (history) yield { id, history };
    }
  }
}
