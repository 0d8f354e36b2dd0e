/** Finds out whether a run's transcript relies on calls that have since been undone. Such a run must not go on. */
import type { ForkRequest, RunRequest } from '../../agent/define/schemas.js';
import type { Content } from '../../store/content/content.js';
import { calls } from '../../store/records/calls.js';
import { stepResults } from '../../store/records/replies.js';
import { findRun, findRuns, type RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

/**
 * Returns the id of the compensated run whose results a fork is given, if there is one. That may be the fork's source, an
 * ancestor of the source, or a run that the source was itself forked from.
 */
export async function compensatedSourceOf(
  db: Db,
  content: Content,
  first: ForkRequest | undefined,
): Promise<string | undefined> {
  // The id of a deleted run can be used again, so the chain of sources may have a cycle.
  const seen = new Set<string>();
  for (let fork = first; fork && !seen.has(fork.runId); ) {
    const { runId, from, tools = 'live' } = fork;
    const source = from > 1 || tools !== 'live' ? await findRun(db, runId) : undefined;
    if (!source) return undefined;
    const tree = [source, ...(await findRuns(db, source.attributes.ancestors ?? []))];
    const compensated = tree.find(({ attributes }) => attributes.compensation);
    if (compensated) return compensated.id;
    seen.add(runId);
    fork = await forkRequestOf(db, content, source);
  }
  return undefined;
}

export async function forkRequestOf(db: Db, content: Content, run: RunRecord) {
  return run.attributes.fork && (await content.get<RunRequest>(db, run.request)).fork;
}

/**
 * Whether a sub-agent has compensated by itself while the run was still waiting for it, as when the failure of another call
 * has cancelled it. A retry could not take that sub-agent up again.
 */
export async function awaitsCompensatedChild(db: Db, run: RunRecord): Promise<boolean> {
  if (!run.attributes.hasChildren) return false;
  for (let step = run.attributes.flow ? 1 : run.step; step <= run.step; step++) {
    for (const index of ((await stepResults.read(db, run.id, step))?.stepResult.calls ?? []).keys()) {
      const { result, progress } = await calls.read(db, run.id, { step, index });
      if (result || !progress.child) continue;
      if ((await findRun(db, progress.child.id))?.attributes.compensation) return true;
    }
  }
  return false;
}
