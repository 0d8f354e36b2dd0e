import { PerdureError } from '../../../agent/types/errors.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run, RunStatus } from '../../../client.js';
import { commandLine } from '../../display/command-line.js';
import { safeLine } from '../../display/sanitize.js';
import { printNotice } from '../../display/streams.js';
import { requesterOf } from '../../flags/people.js';
import { readStartFlags, type StartFlags } from '../../flags/run.js';
import {
  type CommandContext,
  checkNotFlow,
  newRunId,
  withCommandContext,
} from '../../follow/command-context.js';
import { invalidInput } from '../../input/arguments.js';
import { ChatLeftError, ChatTurns } from './chat-turns.js';
import { Keyboard } from './keyboard.js';
import { readPipedLines } from './piped-lines.js';
import { describeRecentTurns } from './recent-turns.js';

export async function chat(agent: string, flags: StartFlags): Promise<void> {
  const input = await readStartFlags(flags);
  await withCommandContext(flags, { agent, checkAgent: checkNotFlow }, async (context) => {
    const id = flags.id ?? newRunId(agent);
    const run = context.client.conversation(agent, { id, ...input, requester: requesterOf(flags) });
    const existing = await context.request(() => findExistingConversation(run, agent));
    if (existing && Object.values(input).some((value) => value !== undefined))
      printNotice(
        'The conversation exists, and keeps the context, model, instructions, limits and metadata that it has.',
      );
    await context.withHostedWorker(() => runChatLoop(context, run, agent, existing));
  });
}

async function findExistingConversation(run: Run, agent: string): Promise<RunStatus | undefined> {
  const status = await run.status().catch((error) => {
    if (error instanceof PerdureError && error.code === 'unknown_run') return undefined;
    throw error;
  });
  if (!status) return undefined;
  if (!status.conversation || status.agent !== agent)
    throw invalidInput(`Run "${run.id}" exists already, and is no conversation with "${agent}".`);
  if (hasEnded(status.state))
    throw invalidInput(
      `The conversation "${run.id}" has ended (${status.state}). "perdure fork" can go on from it.`,
    );
  return status;
}

async function runChatLoop(
  context: CommandContext,
  run: Run,
  agent: string,
  existing: RunStatus | undefined,
): Promise<void> {
  const { screen, flags, stop } = context;
  const keyboard = screen.terminal && process.stdin.isTTY ? new Keyboard(screen) : undefined;
  const turns = new ChatTurns(context, run, keyboard);
  turns.exists = existing !== undefined;
  const keys = keyboard ? ' · Ctrl-C interrupts a turn, and Ctrl-D leaves' : '';
  screen.line(screen.paint('dim', `Conversation ${safeLine(run.id)}${keys}`));
  try {
    if (keyboard) keyboard.onControl = () => stop.abort(new ChatLeftError());
    if (existing)
      for (const line of describeRecentTurns(await run.messages(), screen.paint)) screen.line(line);
    // A turn that is already under way is followed only at a keyboard. A pipe's reader counts on one reply for each
    // line, so its first message queues behind that turn.
    if (keyboard && existing?.conversation?.idle === false) await turns.join(existing.conversation.turn);
    for await (const line of keyboard?.lines(stop.signal) ?? readPipedLines(stop.signal)) {
      stop.signal.throwIfAborted();
      if (line.trim()) await turns.send(line);
    }
    stop.signal.throwIfAborted();
  } catch (error) {
    if (!(error instanceof ChatLeftError)) throw error;
  } finally {
    keyboard?.close();
    // This is printed before the worker drains, because Ctrl-C may end the process during the drain.
    const status = turns.exists ? await run.status().catch(() => undefined) : undefined;
    if (status && !hasEnded(status.state)) {
      const hosting = flags.agents === undefined ? [] : ['--agents', flags.agents];
      printNotice('The conversation stays open.');
      printNotice(`  To come back: ${commandLine(flags, 'chat', [agent], ['--id', run.id, ...hosting])}`);
      printNotice(`  To end it: ${commandLine(flags, 'finish', [run.id])}`);
    }
  }
}
