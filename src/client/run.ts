import { RunError } from '../agent/errors.js';
import { hasEnded } from '../agent/waits.js';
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
    const { summary } = await directory.locate(id);
    if (!hasEnded(summary.state))
      return { ...summary, waits: await store.read((db) => listWaits(db, { runId: id })) };
    const ending = await store.read((db) => readEnding(db, id));
    return { ...summary, waits: [], ...(ending && !ending.failure && { output: ending.output as Output }) };
  }

  async function result({ signal }: { signal?: AbortSignal } = {}) {
    await awaitEnd(directory, id, signal);
    const { error, output, usage } = await status();
    if (error) throw new RunError(id, error, usage);
    return { output: output as Output, usage };
  }

  return {
    id,
    status,
    result,

    async *partialOutput({ signal } = {}) {
      yield* partialOutputs(followEvents(directory, id, { signal })) as AsyncIterable<PartialOutput<Output>>;
      await result();
    },

    events: (options) => followEvents(directory, id, options),

    async messages() {
      const { record } = await directory.locate(id);
      return structuredClone(await store.read((db) => store.content.transcript(db, record?.head ?? null)));
    },

    async waits({ all = false } = {}) {
      const { summary } = await directory.locate(id);
      return !all && hasEnded(summary.state) ? [] : store.read((db) => listWaits(db, { runId: id, all }));
    },

    approve: (waitId, options) => sendDecision(directory, id, waitId, { approved: true }, options),
    deny: (waitId, options) => sendDecision(directory, id, waitId, { approved: false }, options),
    answer: (waitId, value, options) => sendDecision(directory, id, waitId, { value }, options),

    async cancel() {
      const { summary } = await directory.locate(id);
      if (!hasEnded(summary.state)) await temporal.cancel(id);
    },
  };
}
