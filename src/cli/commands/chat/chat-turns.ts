import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, RunError } from '../../../agent/types/errors.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run } from '../../../client.js';
import { safeJson, safeLine } from '../../display/sanitize.js';
import { print } from '../../display/streams.js';
import { senderOf } from '../../flags/people.js';
import type { CommandContext } from '../../follow/command-context.js';
import { RunFollower } from '../../follow/follower.js';
import { describeSourcesAndFiles, fetchResult, printOutput, type TurnTarget } from '../../follow/result.js';
import { endsTurn, TurnWatcher } from '../../follow/turn-watcher.js';
import { InterruptedError } from '../../process/signals.js';
import type { Keyboard } from './keyboard.js';

const RETRY_MS = 100;

/** Stops the chat when its user leaves in the middle of a turn, or the reader of its output closes the pipe. */
export class ChatLeftError extends Error {}

/**
 * Runs a chat's turns. At a keyboard, a failed turn is reported and the chat goes on. In a pipe, it ends the chat.
 */
export class ChatTurns {
  readonly #context: CommandContext;
  readonly #run: Run;
  readonly #keyboard: Keyboard | undefined;
  readonly #follower: RunFollower;
  #interrupting = false;
  /** Whether the conversation exists. A new conversation is created by its first message. */
  exists = false;

  constructor(context: CommandContext, run: Run, keyboard: Keyboard | undefined) {
    this.#context = context;
    this.#run = run;
    this.#keyboard = keyboard;
    this.#follower = new RunFollower(run, context.screen, { steps: false });
  }

  send(prompt: string): Promise<void> {
    const id = `m_${randomUUID()}`;
    return this.#runTurn(
      { messageId: id, prompt },
      this.#context.request(() => this.#run.post({ id, prompt, requester: senderOf(this.#context.flags) })),
    );
  }

  /** Follows a turn that was under way when the chat began. */
  join(turn: number): Promise<void> {
    return this.#runTurn({ turn }, Promise.resolve());
  }

  async #runTurn(target: TurnTarget, posted: Promise<unknown>): Promise<void> {
    const { screen, stop } = this.#context;
    const turnEnded = new AbortController();
    this.#interrupting = false;
    if (this.#keyboard) {
      this.#keyboard.onControl = (letter) => {
        // A second Ctrl-C leaves the chat, since there may be no worker to act on the first.
        if (letter === 'd' || this.#interrupting) return stop.abort(new ChatLeftError());
        this.#interrupting = true;
        posted
          .then(() => this.#interrupt(turnEnded.signal))
          .catch((error) => screen.line(`The turn could not be interrupted: ${safeLine(messageOf(error))}`));
      };
    }
    try {
      await posted;
      this.exists = true;
      await this.#follow(target);
    } catch (error) {
      if (error instanceof InterruptedError && error.signal === 'SIGINT') await this.#run.interrupt();
      if (!this.#keyboard || !(error instanceof RunError) || hasEnded((await this.#run.status()).state))
        throw error;
      const why = error.code === 'interrupted' ? 'Interrupted.' : safeLine(error.message);
      screen.line(`${screen.paint('yellow', '!')} ${why}`);
    } finally {
      turnEnded.abort();
    }
  }

  async #follow(target: TurnTarget): Promise<void> {
    const { screen, flags, stop } = this.#context;
    const followOptions = await this.#context.followOptions(this.#run, {
      inChat: this.#keyboard !== undefined,
    });
    const { onEvent, close } = followOptions.waits;
    const turn = new TurnWatcher(target);
    const shown = await this.#follower.follow({
      ...followOptions,
      turn,
      waits: {
        close,
        onEvent: (event) => {
          // The turn that ended was one ahead of ours, so the next Ctrl-C should interrupt ours and not leave.
          if (endsTurn(event)) this.#interrupting = false;
          onEvent(event);
        },
      },
    });
    const result = await fetchResult(this.#run, target, turn, stop.signal);
    const isPipeOpen = await (flags.json
      ? print(safeJson({ id: this.#run.id, ...result }))
      : printOutput(result.output, shown));
    if (!isPipeOpen) throw new ChatLeftError();
    for (const line of await describeSourcesAndFiles(this.#run, result.turn))
      screen.line(screen.paint('dim', line));
  }

  /** Repeats the request until it finds a turn, because a message that was just posted may have none yet. */
  async #interrupt(turnEnded: AbortSignal): Promise<void> {
    while (!turnEnded.aborted && (await this.#run.interrupt()) === undefined) await sleep(RETRY_MS);
  }
}
