import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { addDoctor } from './commands/doctor/command.js';
import { addEvals } from './commands/eval/command.js';
import { addMcp } from './commands/mcp/command.js';
import { addConversing } from './conversation-commands.js';
import { addData } from './data-commands.js';
import { addDeploying, addVersionFlags } from './deploy-commands.js';
import {
  addConnectionFlags,
  addPageFlags,
  addWorkerFlags,
  duration,
  filled,
  HTTP_PORT,
  JSON_FLAG,
  MAX_STEP,
  TIMEOUT_FLAG,
  whole,
} from './flags/common.js';
import { addHostingFlags, addStartFlags, FILE_FLAG, labels } from './flags/run.js';
import { addSecondTries } from './fork-commands.js';
import { addKept } from './kept-commands.js';
import { addProjects } from './project-commands.js';
import { addSchedules } from './schedule-commands.js';
import { addServer } from './serve-commands.js';

const AGENTS_FILE = ['<file>', 'a module that exports agents, a profile, or a folder of profiles'] as const;

/** Declares the commands. Each one's code is imported when it runs, so that `--help` loads none of it. */
export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json');
  const program = new Command('perdure')
    .description('Run AI agents durably on Temporal.')
    .version(version)
    .helpCommand(false)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(
          `${text
            .trim()
            .replace(/^error:/, 'perdure:')
            .replace(/\s*\n/g, ' ')}\n`,
        ),
    })
    .hook('preAction', async () => (await import('./input/dotenv.js')).loadDotenv());
  addServing(program.commandsGroup('Run agents:'));
  addServer(program);
  addMcp(program);
  addDoctor(program);
  addConversing(program.commandsGroup('Hold conversations:'));
  addReading(program.commandsGroup('Look at runs:'));
  addDeciding(program.commandsGroup('Decide on waits:'));
  addSecondTries(program.commandsGroup('Try again:'));
  for (const command of program.commands) addConnectionFlags(command);
  addKept(program.commandsGroup('Memory and artifacts:'));
  addSchedules(program.commandsGroup('Schedules and deploys:'));
  addDeploying(program);
  addEvals(program.commandsGroup('Evaluate:'));
  addProjects(program.commandsGroup('Write agents as files:'));
  addData(program.commandsGroup('Look after the store:'));
  return program;
}

function addServing(program: Command): void {
  const run = program
    .command('run')
    .description('start a run, or attach to it, and follow it')
    .argument('<agent>', 'the name of an agent or a flow')
    .argument('[prompt]', 'the prompt, or - to read it from standard input; a flow takes none')
    .option('--id <id>', "the run's id; with the same id and input, attach to that run", filled)
    .option(...FILE_FLAG)
    .option(
      '--history <file>',
      'go on from a transcript: what "show --json" prints, or Pydantic AI\'s',
      filled,
    )
    .option('--detach', "print the run's id and return")
    .option('--json', 'print { id, output, usage }')
    .action(async (agent, prompt, flags) => (await import('./commands/run.js')).run(agent, prompt, flags));
  addHostingFlags(addStartFlags(run));

  program
    .command('cancel')
    .description('cancel a run')
    .argument('<run>', "the run's id")
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG)
    .action(async (id, flags) => (await import('./commands/cancel.js')).cancel(id, flags));

  const worker = program
    .command('worker')
    .description('serve the agents that a file exports')
    .argument(...AGENTS_FILE)
    .action(async (file, flags) => (await import('./commands/dev.js')).worker(file, flags));
  addWorkerFlags(worker, 'warn').option(
    '--retention <duration>',
    'delete runs this long after their end',
    duration,
  );
  addVersionFlags(worker);

  const dev = program
    .command('dev')
    .description('serve them on an embedded Temporal, with the console')
    .argument(...AGENTS_FILE)
    .option('--port <port>', "Temporal's port, or 0 for any (default: 7233 if free)", whole(0, 65535))
    .option('--ui-port <port>', "its web UI's port, or 0 for any (default: 8233 if free)", whole(0, 65535))
    .option(
      '--console-port <port>',
      `that of the console and the HTTP API, or 0 for any (default: ${HTTP_PORT} if free)`,
      whole(0, 65535),
    )
    .action(async (file, flags) => (await import('./commands/dev.js')).dev(file, flags));
  addWorkerFlags(dev, 'warn');
}

function addReading(program: Command): void {
  const states = ['running', 'waiting', 'completed', 'failed', 'cancelled'];
  addPageFlags(program.command('runs'))
    .description('list runs, newest first')
    .option('--agent <name>', 'only runs of this agent', filled)
    .addOption(new Option('--state <state>', 'only runs in this state').choices(states))
    .option('--parent <run>', 'only the sub-agents right below this run', filled)
    .option('--no-parent', 'no sub-agents')
    .option(
      '--metadata <name=value>',
      'only runs with this label, their own or on a step (repeatable)',
      labels,
    )
    .option(...JSON_FLAG)
    .action(async (flags) => (await import('./commands/runs.js')).runs(flags));

  program
    .command('show')
    .description("show a run's status, usage, transcript and waits")
    .argument('<run>', "the run's id")
    .option('--events', 'print its event log instead, one event a line')
    .option('--follow', 'keep following until the run ends')
    .addOption(
      new Option('--step <n>', 'print what each model call of this step was sent, and said')
        .argParser(whole(1, MAX_STEP))
        .conflicts(['events', 'follow', 'format']),
    )
    .addOption(
      new Option('--format <format>', 'print only the transcript, as JSON in this format')
        .choices(['perdure', 'pydantic-ai'])
        .conflicts('events'),
    )
    .option(...JSON_FLAG)
    .action(async (id, flags) => (await import('./commands/show/show.js')).show(id, flags));

  program
    .command('steps')
    .description("list a run's steps and calls, to fork from")
    .argument('<run>', "the run's id")
    .option('--limit <n>', 'how many to list', whole(1, 1000), 50)
    .option('--after <step>', 'the last step of the page before', whole(0, MAX_STEP))
    .option('--metadata <name=value>', 'only steps with this label (repeatable)', labels)
    .option(...JSON_FLAG)
    .action(async (id, flags) => (await import('./commands/steps.js')).steps(id, flags));

  program
    .command('audit')
    .description('list who was asked what, and who decided')
    .argument('<run>', "the run's id")
    .option(...JSON_FLAG)
    .action(async (id, flags) => (await import('./commands/steps.js')).audit(id, flags));
}

function addDeciding(program: Command): void {
  addPageFlags(program.command('waits'))
    .description('list what is waiting for a person, oldest first')
    .argument('[run]', 'only the waits of this run and its sub-agents')
    .addOption(
      new Option('-i, --interactive', 'ask about each in turn').conflicts(['json', 'limit', 'after']),
    )
    .option(...JSON_FLAG)
    .action(async (id, flags) =>
      flags.interactive
        ? (await import('./commands/waits/review.js')).review(id, flags)
        : (await import('./commands/runs.js')).waits(id, flags),
    );

  const deciding = (name: 'approve' | 'deny' | 'answer' | 'abort', usage: string, description: string) =>
    program
      .command(name)
      .description(description)
      .usage(`[options] ${usage}`)
      .argument('<wait...>')
      .option('--by <name>', 'who decided, for the record (default: your user name)', filled)
      .option('--note <text>', name === 'deny' ? 'why; the model is told this' : 'why, for the record')
      .option(...TIMEOUT_FLAG)
      .option(...JSON_FLAG)
      .action(async (words, flags) => (await import('./waits/decide.js'))[name](words, flags));

  deciding('approve', '[run] <wait>', 'let a waiting call run, or grant more budget')
    .option('--args <json>', "arguments in place of the model's, as JSON or @file")
    .option('--always', "also approve this tool's other calls in the same run");
  deciding('deny', '[run] <wait>', 'refuse a waiting call');
  deciding('answer', '[run] <wait> [value]', 'answer a wait with text, JSON or @file')
    .optionsGroup('For a call that was cut off, in place of the value:')
    .addOption(new Option('--retry', 'run it again').conflicts(['result', 'fail']))
    .addOption(new Option('--result <json>', 'it took effect, with this result').conflicts('fail'))
    .option('--fail [message]', 'tell the model that it failed');
  deciding('abort', '[run] <wait>', 'answer a wait by ending its run, or its turn');

  program.configureHelp({
    subcommandTerm: (command) => `${command.name()} ${command.usage().replace(/^\[options] ?/, '')}`,
  });
}
