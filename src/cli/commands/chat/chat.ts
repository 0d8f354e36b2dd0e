import { PerdureError } from '../../../agent/types/errors.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run, RunStatus } from '../../../client.js';
import { commandLine } from '../../display/command-line.js';
import { safeLine } from '../../display/sanitize.js';
import { say } from '../../display/streams.js';
import type { StartFlags } from '../../flags/run.js';
import { type CommandContext, newRunId, withCommandContext } from '../../follow/command-context.js';
import { invalid } from '../../input/arguments.js';
import { readStartFlags, refuseFlow } from '../../start-input.js';
import { ChatTurns, Left } from './chat-turns.js';
import { Keyboard } from './keyboard.js';
import { pipedLines } from './piped-lines.js';
import { recentTurns } from './recent-turns.js';

export async function chat(agent: string, flags: StartFlags): Promise<void> {
  const input = await readStartFlags(flags);
  await withCommandContext(flags, { agent, vet: refuseFlow }, async (stage) => {
    const run = stage.client.conversation(agent, { id: flags.id ?? newRunId(agent), ...input });
    const earlier = await stage.request(() => findEarlier(run, agent));
    if (earlier && Object.values(input).some((value) => value !== undefined))
      say(
        'The conversation exists, and keeps the context, model, instructions, limits and metadata that it has.',
      );
    await stage.serve(() => converse(stage, run, agent, earlier));
  });
}

async function findEarlier(run: Run, agent: string): Promise<RunStatus | undefined> {
  const status = await run.status().catch((error) => {
    if (error instanceof PerdureError && error.code === 'unknown_run') return undefined;
    throw error;
  });
  if (!status) return undefined;
  if (!status.conversation || status.agent !== agent)
    throw invalid(`Run "${run.id}" exists already, and is no conversation with "${agent}".`);
  if (hasEnded(status.state))
    throw invalid(
      `The conversation "${run.id}" has ended (${status.state}). "perdure fork" can go on from it.`,
    );
  return status;
}

async function converse(
  stage: CommandContext,
  run: Run,
  agent: string,
  earlier: RunStatus | undefined,
): Promise<void> {
  const { screen, flags, stop } = stage;
  const keyboard = screen.terminal && process.stdin.isTTY ? new Keyboard(screen) : undefined;
  const turns = new ChatTurns(stage, run, keyboard);
  turns.begun = earlier !== undefined;
  const keys = keyboard ? ' · Ctrl-C interrupts a turn, and Ctrl-D leaves' : '';
  screen.line(screen.paint('dim', `Conversation ${safeLine(run.id)}${keys}`));
  try {
    if (keyboard) keyboard.onControl = () => stop.abort(new Left());
    if (earlier) for (const line of recentTurns(await run.messages(), screen.paint)) screen.line(line);
    // A pipe's reader counts on one reply for each line, so its first message just queues behind such a turn.
    if (keyboard && earlier?.conversation?.idle === false) await turns.join(earlier.conversation.turn);
    for await (const line of keyboard?.lines(stop.signal) ?? pipedLines(stop.signal)) {
      stop.signal.throwIfAborted();
      if (line.trim()) await turns.say(line);
    }
    stop.signal.throwIfAborted();
  } catch (error) {
    if (!(error instanceof Left)) throw error;
  } finally {
    keyboard?.close();
    // Said before the worker drains, which Ctrl-C may cut short.
    const status = turns.begun ? await run.status().catch(() => undefined) : undefined;
    if (status && !hasEnded(status.state)) {
      const hosting = flags.agents === undefined ? [] : ['--agents', flags.agents];
      say('The conversation stays open.');
      say(`  To come back: ${commandLine(flags, 'chat', [agent], ['--id', run.id, ...hosting])}`);
      say(`  To end it: ${commandLine(flags, 'finish', [run.id])}`);
    }
  }
}
