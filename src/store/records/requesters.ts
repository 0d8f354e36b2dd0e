/** Who has asked for a run. A sub-agent's run has the requesters of its root. */

import { type RunRequest, startFields } from '../../agent/define/schemas.js';
import { PerdureError } from '../../agent/types/errors.js';
import { STARTED_BY } from '../../agent/types/labels.js';
import type { Content } from '../content/content.js';
import type { Db } from '../tables.js';
import { mutableRecord } from './journal.js';
import type { RunWriter } from './run-writer.js';
import { type RunRecord, readRun, rootOf } from './runs.js';

const MAX_REQUESTERS = 1000;

/** The blob of the list of a root run's other requesters: those who sent it a message, and those of a fork's source. */
export const otherRequesters = mutableRecord<void, { names: string }>({
  prefix: 'requesters',
  inheritedByFork: false,
});

/** The person for whom a request was made. */
export function requesterIn({ requester, metadata }: RunRequest): string | undefined {
  // A client may set the label to any value, and one that is not a name stands for nobody.
  const startedBy = metadata?.[STARTED_BY];
  return requester ?? (startedBy === undefined ? undefined : startFields.requester.safeParse(startedBy).data);
}

/** Lists everybody who has had a say in what a run does, the one who started it first. */
export async function requestersOf(from: { db: Db; content: Content; run: RunRecord }): Promise<string[]> {
  const { db, content, run } = from;
  const root = run.attributes.ancestors ? await readRun(db, rootOf(run)) : run;
  const request = await content.get<RunRequest>(db, root.request);
  const { names } = await otherRequesters.read(db, root.id);
  const others = names ? (await content.get<{ names: string[] }>(db, names)).names : [];
  const all = [request.requester, request.metadata?.[STARTED_BY], ...others];
  return [...new Set(all.filter((name) => typeof name === 'string'))];
}

export async function addRequesters(writer: RunWriter, added: readonly string[]): Promise<void> {
  const root = writer.ancestors.at(-1) ?? writer;
  const known = await requestersOf(root);
  const names = [...new Set([...known, ...added])];
  if (names.length === known.length) return;
  if (names.length > MAX_REQUESTERS)
    throw new PerdureError('invalid_input', `A run can have ${MAX_REQUESTERS} requesters at most.`);
  await otherRequesters.write(root, undefined, { names: await root.content.put(root.db, { names }) });
}
