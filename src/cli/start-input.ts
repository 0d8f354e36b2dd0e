import type { Agent } from '../agent/define/agent.js';
import type { StartFlags } from './flags/run.js';
import { invalid, readJson } from './input/arguments.js';

/** What a run or a conversation is started with, apart from its id and prompt. */
export async function readStartFlags(flags: StartFlags) {
  const { context, model, instructions, limit, metadata, priority, fairnessKey: key } = flags;
  const given = context === undefined ? undefined : await readJson('--context', context);
  return {
    context: given,
    model,
    instructions,
    limits: limit,
    metadata,
    priority,
    fairness: key === undefined ? undefined : { key },
  };
}

export function refuseFlow({ name, runtime }: Agent): void {
  if (runtime.flow) throw invalid(`"${name}" is a flow, and takes no messages. Start it with "perdure run".`);
}
