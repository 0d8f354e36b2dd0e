import { PerdureError } from '../agent/types/errors.js';
import { anyValue, booleanOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { collectGarbage } from '../store/maintenance/collect-garbage.js';
import {
  ageIn,
  deleteTree,
  endedRoots,
  readEndedTree,
  timeAgo,
  unpinAbandoned,
} from '../store/maintenance/deletion.js';
import { exportTrees } from '../store/maintenance/export.js';
import { importTrees } from '../store/maintenance/import.js';
import { rotateKeys } from '../store/maintenance/rotate-keys.js';
import { findRun } from '../store/records/runs.js';
import type { Data, DeleteOptions, PruneOptions } from './data-types.js';
import { reconcile } from './reconcile.js';
import type { RunLookup } from './run-lookup.js';
import { checkRunId } from './start.js';
import { isOver } from './temporal.js';

// The switches must be booleans, so that the text "false" cannot delete anything.
const deleteOptionsSchema = optionsSchema<DeleteOptions>({
  artifacts: booleanOption,
  histories: booleanOption,
});
const pruneOptionsSchema = optionsSchema<PruneOptions>({
  artifacts: booleanOption,
  histories: booleanOption,
  dryRun: booleanOption,
  olderThan: anyValue,
  signal: anyValue,
});
const collectOptionsSchema = optionsSchema<NonNullable<Parameters<Data['collect']>[0]>>({
  vacuum: booleanOption,
  signal: anyValue,
});
const signalOptionsSchema = optionsSchema<NonNullable<Parameters<Data['rotate']>[0]>>({ signal: anyValue });

export function clientData(lookup: RunLookup): Data {
  const { store, temporal } = lookup;

  /** Deletes histories before records, because a second attempt needs the records to find the histories. */
  async function remove(id: string, { artifacts, histories }: DeleteOptions, endedBefore?: string) {
    const root = histories ? await store.read((db) => findRun(db, id)) : undefined;
    if (root && (!endedBefore || (root.endedAt && root.endedAt < endedBefore))) {
      for (const member of await store.read((db) => readEndedTree(db, root, 'deleted')))
        await temporal.deleteHistories(member.id, store.id);
    }
    return deleteTree(store, id, { artifacts, endedBefore });
  }

  /** A run counts as open when Temporal cannot be asked. */
  const isOpen = (id: string) =>
    temporal.describe(id).then(
      (execution) => execution !== undefined && !isOver(execution),
      () => true,
    );

  async function collectAll(options: Parameters<Data['collect']>[0]) {
    await unpinAbandoned(store, isOpen);
    return collectGarbage(store, options);
  }

  /** Records the end of a run whose workflow was terminated in Temporal. */
  async function recordTermination(id: string): Promise<void> {
    checkRunId(id);
    const record = await store.read((db) => findRun(db, id));
    if (record && !record.endedAt) await lookup.confirm(record);
  }

  return {
    async delete(id, options = {}) {
      parseOrThrow(deleteOptionsSchema, options, 'data.delete');
      await recordTermination(id);
      return remove(id, options);
    },
    async prune(options) {
      parseOrThrow(pruneOptionsSchema, options, 'data.prune');
      const { olderThan, dryRun, signal } = options;
      const before = timeAgo(ageIn('olderThan', olderThan));
      let runs = 0;
      for await (const id of endedRoots(store, before)) {
        signal?.throwIfAborted();
        if (dryRun || (await remove(id, options, before)).length) runs++;
      }
      return { runs, ...(dryRun ? { items: 0, bytes: 0 } : await collectAll({ signal })) };
    },
    async collect(options = {}) {
      parseOrThrow(collectOptionsSchema, options, 'data.collect');
      return collectAll(options);
    },
    async *export(ids) {
      if (!Array.isArray(ids) || ids.length === 0)
        throw new PerdureError('invalid_input', "data.export needs a list of at least one run's id.");
      for (const id of ids) await recordTermination(id);
      yield* exportTrees(store, ids);
    },
    async import(source) {
      const chunks = typeof source === 'string' || source instanceof Uint8Array ? [source] : source;
      if (!(Symbol.asyncIterator in Object(chunks) || Symbol.iterator in Object(chunks)))
        throw new PerdureError('invalid_input', 'data.import needs a stream or a list of text or bytes.');
      return importTrees(store, chunks);
    },
    async reconcile(options = {}) {
      parseOrThrow(signalOptionsSchema, options, 'data.reconcile');
      return reconcile(lookup, options.signal);
    },
    async rotate(options = {}) {
      parseOrThrow(signalOptionsSchema, options, 'data.rotate');
      return rotateKeys(store, options.signal);
    },
  };
}
