import { randomUUID } from 'node:crypto';
import type { Command } from 'commander';
import { addConnectionFlags } from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';
import { addDeciderFlags, REQUESTER_FLAG, senderOf } from '../flags/people.js';
import { addHostingFlags, FILE_FLAG, readStartFlags, type StartFlags } from '../flags/run.js';
import { checkNotFlow, withCommandContext } from '../follow/command-context.js';
import { followToResult, printDetached, repeatCommandHint } from '../follow/result.js';
import { invalidInput } from '../input/arguments.js';

interface SendFlags extends StartFlags {
  agent?: string;
  steer?: boolean;
  file?: string[];
}

export function register(program: Command): void {
  const command = program
    .command('send')
    .description('send a message, and follow its turn')
    .argument('<run>', "the run's id")
    .argument('<message>', 'the message, or - to read it from standard input')
    .option('--id <id>', "the message's id; sent again, it gets the first answer", nonEmpty)
    .option('--steer', 'have a turn that is under way read it at its next step')
    .option(...FILE_FLAG)
    .option('--agent <name>', 'start a conversation with this agent, if there is none', nonEmpty)
    .option('--context <json>', "that conversation's context, as JSON or @file")
    .option(...REQUESTER_FLAG)
    .option('--detach', "print the message's id and return")
    .option('--json', 'print { id, messageId, turn, output, usage }')
    .action(send);
  addDeciderFlags(command);
  addHostingFlags(command);
  addConnectionFlags(command);
}

async function send(id: string, text: string, flags: SendFlags): Promise<void> {
  const { agent, id: messageId = `m_${randomUUID()}` } = flags;
  if (agent === undefined && flags.context !== undefined)
    throw invalidInput('--context is for starting a conversation, and so needs --agent.');
  const { readPromptWithFiles } = await import('../input/attachments.js');
  const prompt = await readPromptWithFiles(text, flags.file);
  const input = { ...(await readStartFlags(flags)), requester: flags.requester };

  await withCommandContext(flags, { agent, checkAgent: checkNotFlow }, async (context) => {
    const { client } = context;
    const run = agent === undefined ? client.run(id) : client.conversation(agent, { id, ...input });
    if (agent === undefined && flags.agents) context.checkHostsAgentOf(await run.status());
    const mode = flags.steer ? 'steer' : 'queue';
    await context.request(() => run.post({ id: messageId, prompt, mode, requester: senderOf(flags) }));
    if (flags.detach) return printDetached(flags, { id, messageId }, messageId);
    await context.withHostedWorker(() =>
      followToResult(context, run, repeatCommandHint(messageId), { messageId, prompt }),
    );
  });
}
