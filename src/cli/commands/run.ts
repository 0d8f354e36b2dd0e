import type { Command } from 'commander';
import type { Agent } from '../../agent/define/agent.js';
import type { StartOptions } from '../../client.js';
import { addConnectionFlags } from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';
import { startForRequester } from '../flags/people.js';
import { addHostingFlags, addStartFlags, FILE_FLAG, readStartFlags, type StartFlags } from '../flags/run.js';
import { newRunId, withCommandContext } from '../follow/command-context.js';
import { followToResult, printDetached, repeatCommandHint } from '../follow/result.js';
import { invalidInput } from '../input/arguments.js';

interface RunFlags extends StartFlags {
  file?: string[];
  history?: string;
}

export function register(program: Command): void {
  const command = program
    .command('run')
    .description('start a run, or attach to it, and follow it')
    .argument('<agent>', 'the name of an agent or a flow')
    .argument('[prompt]', 'the prompt, or - to read it from standard input; a flow takes none')
    .option('--id <id>', "the run's id; with the same id and input, attach to that run", nonEmpty)
    .option(...FILE_FLAG)
    .option(
      '--history <file>',
      'go on from a transcript: what "show --json" prints, or Pydantic AI\'s',
      nonEmpty,
    )
    .option('--detach', "print the run's id and return")
    .option('--json', 'print { id, output, usage }')
    .action(run);
  addStartFlags(command);
  addHostingFlags(command);
  addConnectionFlags(command);
}

async function run(agent: string, prompt: string | undefined, flags: RunFlags): Promise<void> {
  const { readAttachment, readPromptWithFiles } = await import('../input/attachments.js');
  const input: StartOptions = {
    id: flags.id ?? newRunId(agent),
    prompt:
      prompt === undefined ? flags.file?.map(readAttachment) : await readPromptWithFiles(prompt, flags.file),
    history:
      flags.history === undefined
        ? undefined
        : await (await import('../input/history.js')).readHistory(flags.history),
    ...(await readStartFlags(flags)),
  };
  // A worker would find these mistakes too, but only after a run had used up the id.
  const checkAgent = ({ runtime }: Agent) => {
    if (runtime.flow && input.prompt)
      throw invalidInput(`"${agent}" is a flow, and takes no prompt. Give its input with --context.`);
    if (!runtime.flow && !input.prompt && !input.history)
      throw invalidInput(`Agent "${agent}" needs a prompt.`);
  };
  await withCommandContext(flags, { agent, checkAgent }, async (context) => {
    const started = await startForRequester(flags, (requester) =>
      context.request(() => context.client.start(agent, { ...input, requester })),
    );
    const { id } = started;
    if (flags.detach) return printDetached(flags, { id }, id);
    await context.withHostedWorker(() => followToResult(context, started, repeatCommandHint(id)));
  });
}
