import type { Command } from 'commander';
import { filled, JSON_FLAG, TIMEOUT_FLAG } from './flags/common.js';
import { addHostingFlags, addStartFlags, FILE_FLAG } from './flags/run.js';

/** Declares `chat`, `send`, `interrupt` and `finish`. */
export function addConversing(program: Command): void {
  const chat = program
    .command('chat')
    .description('talk with an agent, one message a line')
    .argument('<agent>', "the agent's name")
    .option('--id <id>', "the conversation's id; if it exists, go on with it", filled)
    .option('--json', 'print each turn as a line of JSON')
    .action(async (agent, flags) => (await import('./commands/chat/chat.js')).chat(agent, flags));
  addHostingFlags(addStartFlags(chat));

  const send = program
    .command('send')
    .description('send a message, and follow its turn')
    .argument('<run>', "the run's id")
    .argument('<message>', 'the message, or - to read it from standard input')
    .option('--id <id>', "the message's id; sent again, it gets the first answer", filled)
    .option('--steer', 'have a turn that is under way read it at its next step')
    .option(...FILE_FLAG)
    .option('--agent <name>', 'start a conversation with this agent, if there is none', filled)
    .option('--context <json>', "that conversation's context, as JSON or @file")
    .option('--detach', "print the message's id and return")
    .option('--json', 'print { id, messageId, turn, output, usage }')
    .action(async (id, message, flags) => (await import('./commands/send.js')).send(id, message, flags));
  addHostingFlags(send);

  const stopping = (name: 'interrupt' | 'finish', description: string) =>
    program
      .command(name)
      .description(description)
      .argument('<run>', "the conversation's id")
      .option(...TIMEOUT_FLAG)
      .option(...JSON_FLAG)
      .action(async (id, flags) => (await import('./commands/interrupt.js'))[name](id, flags));
  stopping('interrupt', 'stop the turn that is under way');
  stopping('finish', 'complete it, once its messages are answered');
}
