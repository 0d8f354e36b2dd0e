import { PerdureError } from '../../agent/types/errors.js';
import { fetchHistory, listExecutions } from '../../client/histories.js';
import type { TemporalLink } from '../../client/temporal.js';
import { type HistoryToReplay, installedCode, replay, savedHistories } from '../../worker/replay.js';
import { count } from '../display/layout.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, say } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { loadAgents } from '../loader/load-agents.js';
import { withTemporal } from '../temporal-link.js';

interface ReplayFlags extends DataFlags {
  query?: string;
  limit?: number;
  pinned?: boolean;
  history?: string[];
}

/** What was found and not checked. */
interface Skipped {
  pinned: number;
  flows: number;
  overLimit: boolean;
}

export async function replayRuns(file: string | undefined, flags: ReplayFlags): Promise<void> {
  const agents = file === undefined ? [] : await loadAgents(file);
  const skipped: Skipped = { pinned: 0, flows: 0, overLimit: false };
  const { checked, failures, namespace } = await withTemporal(flags, async (temporal, config) => {
    const { types, options } = await installedCode(agents, config);
    const candidates = flags.history
      ? savedHistories(flags.history)
      : live(temporal, { ...flags, types, file }, skipped);
    return { ...(await replay(options, candidates)), namespace: config.namespace };
  });

  if (skipped.pinned) say(`Not checked: ${count(skipped.pinned, 'pinned run')}. Add --pinned for those.`);
  if (skipped.flows) say(`Not checked: ${count(skipped.flows, 'run')} of flows. Name their file for those.`);
  if (skipped.overLimit) say('Not checked: the runs beyond --limit.');
  if (flags.json) await printJson({ checked, failures, skipped });
  else if (failures.length)
    await print(failures.map(({ id, problem }) => safeLine(`${id}: ${problem}`)).join('\n'));
  else if (checked) await print(`Checked ${count(checked, 'run')}, and none fails to replay.`);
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

async function* live(
  temporal: TemporalLink,
  { types, file, query, pinned, limit = Infinity }: ReplayFlags & { types: string[]; file?: string },
  skipped: Skipped,
): AsyncIterable<HistoryToReplay> {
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
