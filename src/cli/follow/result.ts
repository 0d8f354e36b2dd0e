import { RunError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import type { Run, RunResult } from '../../client.js';
import { commandLine, shellQuote } from '../display/command-line.js';
import { describeUsage } from '../display/format.js';
import { describeSources, formatFile } from '../display/messages.js';
import { safeLine, safeText } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import type { HostingFlags } from '../flags/run.js';
import { InterruptedError } from '../process/signals.js';
import type { CommandContext } from './command-context.js';
import { RunFollower } from './follower.js';
import { TurnWatcher } from './turn-watcher.js';

/** The turn of a conversation to follow. It is named by its number, or by a message that has been posted. */
export type TurnTarget = { turn: number } | { messageId: string; prompt: Prompt };

/** Prints the result of `--detach`: the id in `shown`, or all of `ids` with `--json`. */
export async function printDetached(flags: HostingFlags, ids: object, shown: string): Promise<void> {
  if (flags.agents)
    printNotice('With --detach no worker stays behind. The run goes on when one serves its agent.');
  await (flags.json ? printJson(ids) : print(process.stdout.isTTY ? safeLine(shown) : shown));
}

/**
 * Follows a run or a turn, and prints its result. `returnHint` is a sentence on how to follow it again after
 * Ctrl-C.
 */
export async function followToResult(
  context: CommandContext,
  run: Run,
  returnHint: string,
  target?: TurnTarget,
): Promise<void> {
  const { screen, flags, stop } = context;
  screen.line(screen.paint('dim', `Run ${safeLine(run.id)}`));
  try {
    const turn = target && new TurnWatcher(target);
    const shown = await new RunFollower(run, screen).follow({ ...(await context.followOptions(run)), turn });
    const result = await fetchResult(run, target, turn, stop.signal);
    await (flags.json ? printJson({ id: run.id, ...result }) : printOutput(result.output, shown));
    for (const line of await describeSourcesAndFiles(run, result.turn))
      screen.line(screen.paint('dim', line));
    const what = result.turn ? `Turn ${result.turn} completed` : 'Completed';
    screen.line(screen.paint('dim', `${what} · ${describeUsage(result.usage)}`));
  } catch (error) {
    // This is printed before the worker drains, because a second Ctrl-C may end the process during the drain.
    if (error instanceof InterruptedError) printHowToReturn(run.id, flags, returnHint, target);
    throw error;
  }
}

/** Returns the result of a run or a turn that has been followed to its end. Throws if it has failed. */
export async function fetchResult(
  run: Run,
  target: TurnTarget | undefined,
  watcher: TurnWatcher | undefined,
  signal: AbortSignal,
): Promise<RunResult & { turn?: number }> {
  // This handle has posted the message, so sending it now only fetches its answer.
  if (target && 'messageId' in target)
    return run.send({ id: target.messageId, prompt: target.prompt }, { signal });
  const end = watcher?.end;
  if (end?.type === 'turn-failed') throw new RunError(run.id, end.error, end.usage);
  return end ? { turn: end.turn, output: end.output, usage: end.usage } : run.result({ signal });
}

/** Prints the output, unless it is the text that was `shown` already. Resolves to false if the pipe is closed. */
export async function printOutput(output: Json, shown: string): Promise<boolean> {
  if (typeof output !== 'string') return printJson(output);
  if (!process.stdout.isTTY) return print(output);
  // The terminal has the text already, unless a validator changed it or the run had ended before.
  return output === shown || print(safeText(output));
}

/** Describes the last reply's sources and the files that the model made in this turn. The output holds neither. */
export async function describeSourcesAndFiles(run: Run, turnNumber: number | undefined): Promise<string[]> {
  const messages = await run.messages();
  // If the conversation has gone on, its transcript ends with a different turn.
  if (turnNumber && (await run.status()).conversation?.turn !== turnNumber) return [];
  const turn = messages.slice(
    messages.findLastIndex((message) => message.role === 'user' && !message.correction),
  );
  const replies = turn.filter((message) => message.role === 'assistant');
  const files = replies.flatMap(({ parts }) => parts.filter((part) => part.type === 'file'));
  return [
    ...describeSources(replies.at(-1)?.parts ?? []),
    ...files.map((file) => `The model made ${formatFile(file)}, whose bytes "show --json" prints.`),
  ];
}

function printHowToReturn(
  id: string,
  flags: HostingFlags,
  returnHint: string,
  target: TurnTarget | undefined,
): void {
  const fate = flags.agents ? 'It goes on when a worker serves it again' : 'It goes on';
  printNotice(`\nStopped following run ${id}, which is not cancelled. ${fate}.`);
  printNotice(`  ${returnHint}`);
  if (target) printNotice(`  To stop a conversation's turn: ${commandLine(flags, 'interrupt', [id])}`);
  printNotice(`  To cancel it: ${commandLine(flags, 'cancel', [id])}`);
}

export function repeatCommandHint(id: string): string {
  return `To come back, repeat the command with --id ${shellQuote(id)}`;
}
