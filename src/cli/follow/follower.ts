import type { RunEvent } from '../../agent/types/events.js';
import { endsRun } from '../../agent/types/events.js';
import type { Run } from '../../client.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import type { ConnectionFlags } from '../flags/common.js';
import { formatOpenWait } from '../waits/describe.js';
import { ProgressPrinter } from './progress.js';
import { endsTurn, type TurnWatcher } from './turn-watcher.js';

/** Handles the waits of a run that is being followed. */
export interface WaitHandler {
  onEvent(event: RunEvent): void;
  close(): Promise<void>;
}

export interface FollowOptions {
  waits: WaitHandler;
  signal: AbortSignal;
  /** Called if waits are open when following begins. It resolves once a worker has applied any queued decisions. */
  catchUp?: () => Promise<void>;
  /** If set, following ends with this turn and not with the run. */
  turn?: TurnWatcher;
}

/** The events that a client logs itself. They do not show that a worker has taken up the run. */
const CLIENT_EVENTS = ['run-started', 'run-retried', 'compensation-started', 'turn-started'];
/** The events after which nothing earlier is shown. */
const BACKLOG_STARTS = ['model-started', 'run-retried', 'compensation-started'];
const NO_WORKER_MS = 5000;

/** Returns a handler that prints each wait with the commands that answer it. */
export function announceWaits(screen: Screen, flags: ConnectionFlags): WaitHandler {
  return {
    onEvent(event) {
      if (event.type === 'wait-opened') screen.line(formatOpenWait(event.wait, flags, screen.paint));
    },
    close: async () => undefined,
  };
}

/**
 * Shows a run as it happens. It remembers its offset in the log, so a conversation's log is read once for all its
 * turns.
 */
export class RunFollower {
  readonly #run: Run;
  readonly #screen: Screen;
  readonly #progress: ProgressPrinter;
  #offset = 0;

  constructor(run: Run, screen: Screen, { steps = true } = {}) {
    this.#run = run;
    this.#screen = screen;
    this.#progress = new ProgressPrinter(screen, { steps });
  }

  /** Shows the run from its latest step to its end. Returns the text of the last reply, if that text was shown. */
  async follow({ waits, signal, catchUp, turn }: FollowOptions): Promise<string> {
    let backlog = await this.#readBacklog([], signal, turn);
    if (
      catchUp &&
      backlog.some(({ type }) => type === 'wait-opened') &&
      (await this.#run.waits()).length > 0
    ) {
      await catchUp();
      backlog = await this.#readBacklog(backlog, signal, turn);
    }
    if (turn?.isOver || backlog.some(endsRun)) return '';

    const hasWaits = backlog.some(({ type }) => type === 'wait-opened');
    const open = hasWaits ? await this.#run.waits() : [];
    // A conversation between turns needs no worker, unless a turn is being waited for.
    const noWorkerSeen = backlog.every(
      (event) => CLIENT_EVENTS.includes(event.type) || (turn && endsTurn(event)),
    );
    const hintTimer = noWorkerSeen ? setTimeout(() => this.#hintAtMissingWorker(), NO_WORKER_MS) : undefined;
    this.#progress.shownText = '';
    try {
      if (turn?.blockingTurn)
        this.#screen.line(`Turn ${turn.blockingTurn} is under way, and the message waits to be read.`);
      for (const event of backlog) {
        if (!endsTurn(event)) this.#progress.show(event);
        if (event.type !== 'wait-opened') continue;
        // The wait is shown as it is now, with the approvals that it has had since it opened.
        const wait = open.find(({ id }) => id === event.wait.id);
        if (wait) waits.onEvent({ ...event, wait });
      }
      for await (const event of this.#run.events({ after: this.#offset, signal })) {
        if (event.type !== 'run-started') clearTimeout(hintTimer);
        this.#observe(event, turn);
        if (turn?.isOver) break;
        this.#progress.show(event);
        waits.onEvent(event);
      }
      return this.#progress.shownText;
    } finally {
      clearTimeout(hintTimer);
      await waits.close();
      this.#screen.endText();
    }
  }

  /**
   * Reads the events that are logged already, and returns those of the latest step. A retry or a compensation also
   * starts a new backlog, so that the failure before it does not count as the end of the run.
   */
  async #readBacklog(earlier: RunEvent[], signal: AbortSignal, turn?: TurnWatcher): Promise<RunEvent[]> {
    let backlog = earlier;
    for await (const event of this.#run.events({ after: this.#offset, follow: false, signal })) {
      if (BACKLOG_STARTS.includes(event.type) || endsTurn(event)) backlog = [];
      backlog.push(event);
      this.#observe(event, turn);
      if (turn?.isOverForGood) break;
    }
    return backlog;
  }

  #observe(event: RunEvent, turn?: TurnWatcher): void {
    this.#offset = event.offset;
    this.#progress.observe(event);
    turn?.observe(event);
  }

  #hintAtMissingWorker(): void {
    const id = safeLine(this.#run.id);
    this.#screen.line(
      `No worker has taken up run ${id} yet. Is "perdure worker FILE" serving its agent? "perdure show" may say more.`,
    );
  }
}
