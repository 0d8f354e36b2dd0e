import type { Agent } from '../../agent/define/agent.js';
import type { StartOptions } from '../../client.js';
import type { StartFlags } from '../flags/run.js';
import { newRunId, withCommandContext } from '../follow/command-context.js';
import { byRepeating, detach, followToResult } from '../follow/result.js';
import { invalid } from '../input/arguments.js';
import { readAttachment, readPromptWith } from '../input/attachments.js';
import { readHistory } from '../input/history.js';
import { readStartFlags } from '../start-input.js';

interface RunFlags extends StartFlags {
  file?: string[];
  history?: string;
}

export async function run(agent: string, prompt: string | undefined, flags: RunFlags): Promise<void> {
  const input: StartOptions = {
    id: flags.id ?? newRunId(agent),
    prompt: prompt === undefined ? flags.file?.map(readAttachment) : await readPromptWith(prompt, flags.file),
    history: flags.history === undefined ? undefined : await readHistory(flags.history),
    ...(await readStartFlags(flags)),
  };
  // A worker would find these too, but only after a run had taken the id.
  const vet = ({ runtime }: Agent) => {
    if (runtime.flow && input.prompt)
      throw invalid(`"${agent}" is a flow, and takes no prompt. Give its input with --context.`);
    if (!runtime.flow && !input.prompt && !input.history) throw invalid(`Agent "${agent}" needs a prompt.`);
  };
  await withCommandContext(flags, { agent, vet }, async (stage) => {
    const started = await stage.request(() => stage.client.start(agent, input));
    const { id } = started;
    if (flags.detach) return detach(flags, { id }, id);
    await stage.serve(() => followToResult(stage, started, byRepeating(id)));
  });
}
