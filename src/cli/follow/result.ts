import { RunError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import type { Run, RunResult } from '../../client.js';
import { commandLine, shellQuote } from '../display/command-line.js';
import { describeUsage } from '../display/layout.js';
import { describeFile, describeSources } from '../display/messages.js';
import { safeLine, safeText } from '../display/sanitize.js';
import { print, printJson, say } from '../display/streams.js';
import type { HostingFlags } from '../flags/run.js';
import { Interrupted } from '../process/signals.js';
import type { CommandContext } from './command-context.js';
import { Follower } from './follower.js';
import { TurnWatch } from './turn-watcher.js';

/** In a conversation, the turn to follow: by its number, or by a message that has been posted. */
export type Goal = { turn: number } | { messageId: string; prompt: Prompt };

/** Prints `shown`, which names what has been set going, or else all of `ids`. */
export async function detach(flags: HostingFlags, ids: object, shown: string): Promise<void> {
  if (flags.agents) say('With --detach no worker stays behind. The run goes on when one serves its agent.');
  await (flags.json ? printJson(ids) : print(process.stdout.isTTY ? safeLine(shown) : shown));
}

/** @param wayBack How to follow the run again after Ctrl-C, as a sentence. */
export async function followToResult(
  stage: CommandContext,
  run: Run,
  wayBack: string,
  goal?: Goal,
): Promise<void> {
  const { screen, flags, stop } = stage;
  screen.line(screen.paint('dim', `Run ${safeLine(run.id)}`));
  try {
    const turn = goal && new TurnWatch(goal);
    const shown = await new Follower(run, screen).follow({ ...(await stage.following(run)), turn });
    const result = await resultOf(run, goal, turn, stop.signal);
    await (flags.json ? printJson({ id: run.id, ...result }) : printOutput(result.output, shown));
    for (const line of await besideOutput(run, result.turn)) screen.line(screen.paint('dim', line));
    const what = result.turn ? `Turn ${result.turn} completed` : 'Completed';
    screen.line(screen.paint('dim', `${what} · ${describeUsage(result.usage)}`));
  } catch (error) {
    // Said before the worker drains, which a second Ctrl-C may cut short.
    if (error instanceof Interrupted) sayHowToReturn(run.id, flags, wayBack, goal);
    throw error;
  }
}

/** The result of what has been followed to its end. Throws when that has failed. */
export async function resultOf(
  run: Run,
  goal: Goal | undefined,
  watch: TurnWatch | undefined,
  signal: AbortSignal,
): Promise<RunResult & { turn?: number }> {
  // The run has the message, so this adds nothing, and only fetches its answer.
  if (goal && 'messageId' in goal) return run.send({ id: goal.messageId, prompt: goal.prompt }, { signal });
  const end = watch?.end;
  if (end?.type === 'turn-failed') throw new RunError(run.id, end.error, end.usage);
  return end ? { turn: end.turn, output: end.output, usage: end.usage } : run.result({ signal });
}

/** Resolves to false when the reader has gone. */
export async function printOutput(output: Json, shown: string): Promise<boolean> {
  if (typeof output !== 'string') return printJson(output);
  if (!process.stdout.isTTY) return print(output);
  // The terminal has the text already, unless a validator changed it or the run had ended before.
  return output === shown || print(safeText(output));
}

/** The last reply's sources, and the files that the model made in this turn. The output holds neither. */
export async function besideOutput(run: Run, number: number | undefined): Promise<string[]> {
  const messages = await run.messages();
  // The transcript of a conversation that has gone on ends with another turn.
  if (number && (await run.status()).conversation?.turn !== number) return [];
  const turn = messages.slice(
    messages.findLastIndex((message) => message.role === 'user' && !message.correction),
  );
  const replies = turn.filter((message) => message.role === 'assistant');
  const files = replies.flatMap(({ parts }) => parts.filter((part) => part.type === 'file'));
  return [
    ...describeSources(replies.at(-1)?.parts ?? []),
    ...files.map((file) => `The model made ${describeFile(file)}, whose bytes "show --json" prints.`),
  ];
}

function sayHowToReturn(id: string, flags: HostingFlags, wayBack: string, goal: Goal | undefined): void {
  const fate = flags.agents ? 'It goes on when a worker serves it again' : 'It goes on';
  say(`\nStopped following run ${id}, which is not cancelled. ${fate}.`);
  say(`  ${wayBack}`);
  if (goal) say(`  To stop a conversation's turn: ${commandLine(flags, 'interrupt', [id])}`);
  say(`  To cancel it: ${commandLine(flags, 'cancel', [id])}`);
}

export function byRepeating(id: string): string {
  return `To come back, repeat the command with --id ${shellQuote(id)}`;
}
