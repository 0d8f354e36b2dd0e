import { randomUUID } from 'node:crypto';
import type { StartFlags } from '../flags/run.js';
import { withCommandContext } from '../follow/command-context.js';
import { byRepeating, detach, followToResult } from '../follow/result.js';
import { invalid } from '../input/arguments.js';
import { readPromptWith } from '../input/attachments.js';
import { readStartFlags, refuseFlow } from '../start-input.js';

interface SendFlags extends StartFlags {
  agent?: string;
  steer?: boolean;
  file?: string[];
}

export async function send(id: string, text: string, flags: SendFlags): Promise<void> {
  const { agent, id: messageId = `m_${randomUUID()}` } = flags;
  if (agent === undefined && flags.context !== undefined)
    throw invalid('--context is for starting a conversation, and so needs --agent.');
  const prompt = await readPromptWith(text, flags.file);
  const input = await readStartFlags(flags);

  await withCommandContext(flags, { agent, vet: refuseFlow }, async (stage) => {
    const { client } = stage;
    const run = agent === undefined ? client.run(id) : client.conversation(agent, { id, ...input });
    if (agent === undefined && flags.agents) stage.checkServes(await run.status());
    await stage.request(() => run.post({ id: messageId, prompt, mode: flags.steer ? 'steer' : 'queue' }));
    if (flags.detach) return detach(flags, { id, messageId }, messageId);
    await stage.serve(() => followToResult(stage, run, byRepeating(messageId), { messageId, prompt }));
  });
}
