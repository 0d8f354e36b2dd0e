import { checkOptions } from '../agent/definition.js';
import { CANCELLED, RunError } from '../agent/errors.js';
import { hasEnded } from '../agent/waits.js';
import { endRun } from '../store/ending.js';
import { lateResults } from '../store/results.js';
import { readEnding } from '../store/runs.js';
import { listWaits } from '../store/waits.js';
import { sendDecision } from './decisions.js';
import type { Directory } from './directory.js';
import { awaitEnd, followEvents } from './follow.js';
import { type PartialOutput, partialOutputs } from './partial-output.js';
import type { Run, RunStatus } from './types.js';

export function runHandle<Output>(directory: Directory, id: string): Run<Output> {
  const { store, temporal } = directory;

  async function status(): Promise<RunStatus<Output>> {
    const { summary, record } = await directory.locate(id);
    if (!hasEnded(summary.state))
      return { ...summary, waits: await store.read((db) => listWaits(db, { runId: id })) };
    const ending = await store.read((db) => readEnding(db, id));
    if (ending && !ending.failure) return { ...summary, waits: [], output: ending.output as Output };
    const late = record ? await store.read((db) => lateResults(db, store.content, record)) : [];
    return { ...summary, waits: [], ...(late.length > 0 && { lateResults: late }) };
  }

  async function result(options: { signal?: AbortSignal } = {}) {
    checkOptions('result', options, ['signal']);
    await awaitEnd(directory, id, options.signal);
    const { error, output, usage } = await status();
    if (error) throw new RunError(id, error, usage);
    return { output: output as Output, usage };
  }

  return {
    id,
    status,
    result,

    async *partialOutput(options = {}) {
      checkOptions('partialOutput', options, ['signal']);
      yield* partialOutputs(followEvents(directory, id, options)) as AsyncIterable<PartialOutput<Output>>;
      await result();
    },

    events: (options) => followEvents(directory, id, options),

    async messages() {
      const { record } = await directory.locate(id);
      return structuredClone(await store.read((db) => store.content.transcript(db, record?.head ?? null)));
    },

    async waits(options = {}) {
      checkOptions('waits', options, ['all']);
      const { all = false } = options;
      const { summary } = await directory.locate(id);
      return !all && hasEnded(summary.state) ? [] : store.read((db) => listWaits(db, { runId: id, all }));
    },

    approve: (waitId, options) => sendDecision(directory, id, waitId, { approved: true }, options),
    deny: (waitId, options) => sendDecision(directory, id, waitId, { approved: false }, options),
    answer: (waitId, value, options) => sendDecision(directory, id, waitId, { value }, options),

    async cancel() {
      const { summary } = await directory.locate(id);
      if (!hasEnded(summary.state)) await temporal.cancel(id);
      // With no workflow to tell, the end goes on record here, so that starting the run again cannot revive it.
      if (summary.error?.code === 'run_lost')
        await store.writeRun(id, (writer) => endRun(writer, { failure: CANCELLED }));
    },
  };
}
