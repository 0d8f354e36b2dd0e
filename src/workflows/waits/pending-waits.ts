import {
  CancellationScope,
  condition,
  getExternalWorkflowHandle,
  log,
  setCurrentDetails,
  sleep,
  uuid4,
} from '@temporalio/workflow';
import type { Resolution, WaitRef } from '../../agent/loop/protocol.js';
import { type Failure, messageOf } from '../../agent/types/errors.js';
import type { DecisionOutcome, InlineWaitOpened, ListedWait, OpenWaitResult } from '../activity-types.js';
import { decide } from '../definitions.js';
import type { Dispatcher } from '../dispatch.js';

/** Bounds the history of a run that cannot continue as new, because a call beside the wait is still under way. */
const MOST_REMINDERS = 1000;

/** The signal by which a run that has judged a decision tells the others that wait for it. */
export const RESOLVED_SIGNAL = 'perdure.resolved';

type Entry = { signal: unknown } | { expired: string };

/**
 * A run's open waits, and the signals that may answer them. The store is the judge of every signal, so
 * one that overtakes its own wait, as happens when a worker dies just after publishing it, still counts.
 */
export class PendingWaits {
  readonly #dispatcher: Dispatcher;
  readonly #inbox: Entry[] = [];
  readonly #open = new Map<string, ListedWait>();
  #asked: InlineWaitOpened[] = [];
  readonly #resolutions = new Map<string, Resolution>();
  /** How much has entered history that took the run no further, such as signals that had no effect. */
  noise = 0;
  /** Grows whenever `waits` may have changed. */
  version = 0;
  /** Set when a decision has aborted the run. */
  aborted: Failure | undefined;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  get waits(): ListedWait[] {
    const asked = this.#asked.map(({ wait }) => wait).filter(({ id }) => !this.#resolutions.has(id));
    return [...this.#open.values(), ...asked];
  }

  /** Whether every signal so far has been judged. */
  get drained(): boolean {
    return this.#inbox.length === 0;
  }

  /** Whether no call is about to go on. Conditions are looked at together, so one may not have yet. */
  get still(): boolean {
    return ![...this.#open.keys()].some((id) => this.#resolutions.has(id));
  }

  receive(signal: unknown): void {
    this.#inbox.push({ signal });
  }

  /** Lists a question from a call that is under way, until it is answered or that call ends. */
  addInlineWait(asked: InlineWaitOpened): void {
    if (typeof asked?.wait?.id !== 'string') return;
    this.#asked = [...this.#asked.filter(({ wait }) => wait.id !== asked.wait.id), asked];
    this.version++;
    if (asked.notify)
      void this.#dispatcher.runDetached({ waitId: asked.wait.id, reminder: 0 }, 'Announce a wait');
  }

  /** With no call, forgets those of all. */
  removeInlineWaits(call?: { step: number; index: number }): void {
    const before = this.#asked.length;
    this.#asked = this.#asked.filter(
      ({ index, wait }) => call && (index !== call.index || wait.step !== call.step),
    );
    if (this.#asked.length < before) this.version++;
  }

  resolve(ids: readonly string[], resolution: Resolution): void {
    for (const id of ids) this.#resolutions.set(id, resolution);
    this.version++;
    const concernsRun = ids.some((id) => this.#asked.some(({ wait }) => wait.id === id));
    if (concernsRun) this.#noteAbort(resolution);
  }

  /** Judges signals and expiries one at a time, in the order of their arrival, until `closed`. */
  async serve(closed: () => boolean): Promise<void> {
    for (;;) {
      await condition(() => closed() || !this.drained);
      const [entry] = this.#inbox;
      if (closed() || !entry) return;
      const judging =
        'signal' in entry
          ? this.#dispatcher.bookkeeping(
              'perdure.decide',
              { ...entry, fallbackId: uuid4() },
              'Judge a decision',
            )
          : this.#dispatcher.bookkeeping('perdure.expire', { waitId: entry.expired }, 'Expire a wait');
      const judged: DecisionOutcome = await judging.catch((error) => ({ refused: messageOf(error) }));
      const { waitId, resolution, closed: others = [], refused, forward, tell = [] } = judged;
      if (forward && 'signal' in entry) {
        await signalRun(forward.to, decide.name, { ...(entry.signal as object), signalId: forward.signalId });
      }
      for (const id of tell) await signalRun(id, RESOLVED_SIGNAL, { waitId, resolution });
      this.#inbox.shift();
      if (waitId && resolution) this.resolve([waitId, ...others], resolution);
      if (refused) {
        this.noise++;
        log.warn('A decide signal was ignored', { reason: refused });
      }
    }
  }

  /** Opens a wait, and resolves with its resolution, or with nothing once `stop` holds. */
  async wait(ref: WaitRef, stop: () => boolean): Promise<Resolution | undefined> {
    const opened = await this.#dispatcher.bookkeeping(
      'perdure.wait',
      { ...ref, now: Date.now() },
      'Open a wait',
    );
    const { wait, resolution } = opened;
    if (resolution) return this.#noteAbort(resolution);
    this.#open.set(wait.id, wait);
    this.#describe();
    const attending = opened.notify || opened.timing ? new CancellationScope() : undefined;
    attending?.run(() => this.#attend(opened)).catch(() => undefined);
    try {
      await condition(() => this.#resolutions.has(wait.id) || stop());
      return this.#noteAbort(this.#resolutions.get(wait.id));
    } finally {
      attending?.cancel();
      this.#open.delete(wait.id);
      // Several steps of a flow may have paused at one limit.
      if (wait.kind !== 'budget') this.#resolutions.delete(wait.id);
      this.#describe();
    }
  }

  #noteAbort(resolution: Resolution | undefined): Resolution | undefined {
    if (resolution?.outcome === 'abort' && resolution.failure.code === 'aborted')
      this.aborted ??= resolution.failure;
    return resolution;
  }

  /** Announces a wait, reminds of it, and expires it. It is cancelled when the wait is over. */
  async #attend({ wait, notify, timing }: OpenWaitResult): Promise<void> {
    const waitId = wait.id;
    let telling = new CancellationScope();
    if (notify)
      void telling.run(() => this.#dispatcher.runDetached({ waitId, reminder: 0 }, 'Announce a wait'));
    if (!timing) return;
    const { from, expiresAfter = Number.POSITIVE_INFINITY, remindEvery } = timing;
    for (let reminder = 0; remindEvery; ) {
      // Reminders that fell due while no worker was up are not made up for.
      reminder = Math.max(reminder, Math.floor((Date.now() - from) / remindEvery)) + 1;
      if (reminder > MOST_REMINDERS || reminder * remindEvery >= expiresAfter) break;
      await sleep(from + reminder * remindEvery - Date.now());
      if (Date.now() - from >= expiresAfter) break;
      // Each takes the place of the one before, if that is still being retried.
      telling.cancel();
      telling = new CancellationScope();
      this.noise++;
      const input = { waitId, reminder };
      void telling.run(() => this.#dispatcher.runDetached(input, 'Remind of a wait'));
    }
    if (!Number.isFinite(expiresAfter)) return;
    await sleep(Math.max(1, from + expiresAfter - Date.now()));
    this.#inbox.push({ expired: waitId });
  }

  /** Temporal's UI renders this as Markdown, so it holds names that Perdure checked, and no arguments. */
  #describe(): void {
    this.version++;
    const lines = [...this.#open.values()]
      .slice(0, 20)
      .map(({ id, kind, tool }) => `- Waiting for the ${kind}${tool ? ` of \`${tool}\`` : ''}: \`${id}\``);
    setCurrentDetails(lines.join('\n'));
  }
}

/** A run that has ended meanwhile has no use for the signal. */
export function signalRun(id: string, name: string, payload: object): Promise<void> {
  return getExternalWorkflowHandle(id)
    .signal(name, payload)
    .catch(() => undefined);
}
