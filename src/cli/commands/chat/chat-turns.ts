import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, RunError } from '../../../agent/types/errors.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run } from '../../../client.js';
import { safeJson, safeLine } from '../../display/sanitize.js';
import { print } from '../../display/streams.js';
import type { CommandContext } from '../../follow/command-context.js';
import { Follower } from '../../follow/follower.js';
import { besideOutput, type Goal, printOutput, resultOf } from '../../follow/result.js';
import { endsTurn, TurnWatch } from '../../follow/turn-watcher.js';
import { Interrupted } from '../../process/signals.js';
import type { Keyboard } from './keyboard.js';

const RETRY_MS = 100;

/** The reason that a chat stops when its user leaves in mid-turn. */
export class Left extends Error {}

/** Takes a chat's turns. With a keyboard, one that fails is reported and the chat goes on. In a pipe, it throws. */
export class ChatTurns {
  readonly #stage: CommandContext;
  readonly #run: Run;
  readonly #keyboard: Keyboard | undefined;
  readonly #follower: Follower;
  #interrupting = false;
  /** Whether the conversation exists, which a new one does from its first message. */
  begun = false;

  constructor(stage: CommandContext, run: Run, keyboard: Keyboard | undefined) {
    this.#stage = stage;
    this.#run = run;
    this.#keyboard = keyboard;
    this.#follower = new Follower(run, stage.screen, { steps: false });
  }

  say(prompt: string): Promise<void> {
    const id = `m_${randomUUID()}`;
    return this.#take(
      { messageId: id, prompt },
      this.#stage.request(() => this.#run.post({ id, prompt })),
    );
  }

  /** Follows a turn that was under way when the chat began. */
  join(turn: number): Promise<void> {
    return this.#take({ turn }, Promise.resolve());
  }

  async #take(goal: Goal, posted: Promise<unknown>): Promise<void> {
    const { screen, stop } = this.#stage;
    const over = new AbortController();
    this.#interrupting = false;
    if (this.#keyboard) {
      this.#keyboard.onControl = (letter) => {
        // A second Ctrl-C is the way out when no worker is there to heed the first.
        if (letter === 'd' || this.#interrupting) return stop.abort(new Left());
        this.#interrupting = true;
        posted
          .then(() => this.#interrupt(over.signal))
          .catch((error) => screen.line(`The turn could not be interrupted: ${safeLine(messageOf(error))}`));
      };
    }
    try {
      await posted;
      this.begun = true;
      await this.#follow(goal);
    } catch (error) {
      if (error instanceof Interrupted && error.signal === 'SIGINT') await this.#run.interrupt();
      if (!this.#keyboard || !(error instanceof RunError) || hasEnded((await this.#run.status()).state))
        throw error;
      const why = error.code === 'interrupted' ? 'Interrupted.' : safeLine(error.message);
      screen.line(`${screen.paint('yellow', '!')} ${why}`);
    } finally {
      over.abort();
    }
  }

  async #follow(goal: Goal): Promise<void> {
    const { screen, flags, stop } = this.#stage;
    const following = await this.#stage.following(this.#run, { inChat: this.#keyboard !== undefined });
    const { notice, close } = following.waits;
    const turn = new TurnWatch(goal);
    const shown = await this.#follower.follow({
      ...{ ...following, turn },
      waits: {
        close,
        notice: (event) => {
          // It was a turn ahead of ours that Ctrl-C stopped, so the next is for ours.
          if (endsTurn(event)) this.#interrupting = false;
          notice(event);
        },
      },
    });
    const result = await resultOf(this.#run, goal, turn, stop.signal);
    const read = await (flags.json
      ? print(safeJson({ id: this.#run.id, ...result }))
      : printOutput(result.output, shown));
    if (!read) throw new Left();
    for (const line of await besideOutput(this.#run, result.turn)) screen.line(screen.paint('dim', line));
  }

  /** A message that has just been posted may have no turn yet. */
  async #interrupt(over: AbortSignal): Promise<void> {
    while (!over.aborted && (await this.#run.interrupt()) === undefined) await sleep(RETRY_MS);
  }
}
