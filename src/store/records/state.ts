/** The values of `ctx.state`. Each is a blob, and its record is found by the hash of its name. */
import type { Json } from '../../agent/types/json.js';
import type { Content } from '../content/content.js';
import { hashOf } from '../content/packing.js';
import type { Db } from '../tables.js';
import { mutableRecord } from './journal.js';
import type { RunWriter } from './run-writer.js';

/** The current values. A fork does not inherit them, and restores them from the snapshots. */
export const stateValues = mutableRecord<string, { blob: string }>({
  prefix: 'state',
  suffixOf: (nameHash) => nameHash,
  inheritedByFork: false,
  isSet: () => true,
});

/** Each value as one step left it. */
export const stateSnapshots = mutableRecord<{ step: number; nameHash: string }, { blob: string }>({
  prefix: 'state',
  stepOf: ({ step }) => step,
  suffixOf: ({ nameHash }) => nameHash,
  inheritedByFork: true,
  isSet: () => true,
});

export async function readState(
  db: Db,
  content: Content,
  runId: string,
  name: string,
): Promise<Json | undefined> {
  const { blob } = await stateValues.read(db, runId, hashOf(name));
  return blob === undefined
    ? undefined
    : structuredClone((await content.get<{ value: Json }>(db, blob)).value);
}

export async function writeState(writer: RunWriter, step: number, name: string, value: Json): Promise<void> {
  const blob = await writer.content.put(writer.db, { value });
  const nameHash = hashOf(name);
  await stateValues.write(writer, nameHash, { blob });
  await stateSnapshots.write(writer, { step, nameHash }, { blob });
}

/** Sets each value to its latest snapshot. A fork does this once it has inherited the snapshots. */
export async function restoreState(writer: RunWriter): Promise<void> {
  const snapshots = await stateSnapshots.list(writer.db, writer.run.id);
  const latest = new Map(snapshots.map(({ suffix, value }) => [suffix, value]));
  for (const [nameHash, value] of latest) await stateValues.write(writer, nameHash, value);
}
