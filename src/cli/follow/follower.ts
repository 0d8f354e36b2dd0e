import type { RunEvent } from '../../agent/types/events.js';
import type { Run } from '../../client.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import type { ConnectionFlags } from '../flags/common.js';
import { describeOpenWait } from '../waits/describe.js';
import { Progress } from './progress.js';
import { endsRun, endsTurn, type TurnWatch } from './turn-watcher.js';

/** Deals with the waits of a run that is being followed. */
export interface WaitHandler {
  notice(event: RunEvent): void;
  close(): Promise<void>;
}

interface Following {
  waits: WaitHandler;
  signal: AbortSignal;
  /** Called when waits are open already. It resolves once those that only seem to be have been decided. */
  catchUp?: () => Promise<void>;
  /** Following ends with this turn, and not with the run. */
  turn?: TurnWatch;
}

/** What a client logs by itself, with no worker. */
const UNATTENDED = ['run-started', 'run-retried', 'turn-started'];
const NO_WORKER_MS = 5000;

export function announceWaits(screen: Screen, flags: ConnectionFlags): WaitHandler {
  return {
    notice(event) {
      if (event.type === 'wait-opened') screen.line(describeOpenWait(event.wait, flags, screen.paint));
    },
    close: async () => undefined,
  };
}

/** Shows a run as it goes. It keeps its place in the log, so a conversation's is read once over all its turns. */
export class Follower {
  readonly #run: Run;
  readonly #screen: Screen;
  readonly #progress: Progress;
  #offset = 0;

  constructor(run: Run, screen: Screen, { steps = true } = {}) {
    this.#run = run;
    this.#screen = screen;
    this.#progress = new Progress(screen, { steps });
  }

  /** Goes from the latest step to the end. Returns the text of the last reply, if that was shown. */
  async follow({ waits, signal, catchUp, turn }: Following): Promise<string> {
    let backlog = await this.#readOn([], signal, turn);
    if (
      catchUp &&
      backlog.some(({ type }) => type === 'wait-opened') &&
      (await this.#run.waits()).length > 0
    ) {
      await catchUp();
      backlog = await this.#readOn(backlog, signal, turn);
    }
    if (turn?.over || backlog.some(endsRun)) return '';

    const asked = backlog.some(({ type }) => type === 'wait-opened');
    const open = new Set(asked ? (await this.#run.waits()).map(({ id }) => id) : []);
    // A conversation between turns is silent with good reason, unless it has been sent something.
    const unattended = backlog.every((event) => UNATTENDED.includes(event.type) || (turn && endsTurn(event)));
    const silence = unattended ? setTimeout(() => this.#hint(), NO_WORKER_MS) : undefined;
    this.#progress.shownText = '';
    try {
      if (turn?.behind)
        this.#screen.line(`Turn ${turn.behind} is under way, and the message waits to be read.`);
      for (const event of backlog) {
        if (!endsTurn(event)) this.#progress.show(event);
        if (event.type === 'wait-opened' && open.has(event.wait.id)) waits.notice(event);
      }
      for await (const event of this.#run.events({ after: this.#offset, signal })) {
        if (event.type !== 'run-started') clearTimeout(silence);
        this.#note(event, turn);
        if (turn?.over) break;
        this.#progress.show(event);
        waits.notice(event);
      }
      return this.#progress.shownText;
    } finally {
      clearTimeout(silence);
      await waits.close();
      this.#screen.endText();
    }
  }

  /** Reads what has been logged so far, and keeps the latest step of it. A retry makes a failure a thing of the past. */
  async #readOn(earlier: RunEvent[], signal: AbortSignal, turn?: TurnWatch): Promise<RunEvent[]> {
    let backlog = earlier;
    for await (const event of this.#run.events({ after: this.#offset, follow: false, signal })) {
      if (event.type === 'model-started' || event.type === 'run-retried' || endsTurn(event)) backlog = [];
      backlog.push(event);
      this.#note(event, turn);
      if (turn?.over) break;
    }
    return backlog;
  }

  #note(event: RunEvent, turn?: TurnWatch): void {
    this.#offset = event.offset;
    this.#progress.note(event);
    turn?.note(event);
  }

  #hint(): void {
    const id = safeLine(this.#run.id);
    this.#screen.line(
      `No worker has taken up run ${id} yet. Is "perdure worker FILE" serving its agent? "perdure show" may say more.`,
    );
  }
}
