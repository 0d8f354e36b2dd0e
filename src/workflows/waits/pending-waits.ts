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
import type { DecisionOutcome, InlineWaitOpened, ListedWait } from '../activity-types.js';
import { isPatched } from '../compat.js';
import { decide } from '../definitions.js';
import { causeOf, type Dispatcher } from '../dispatch.js';
import { runWaitTimers } from './timers.js';

/** The pauses between attempts at a decision whose activity has failed. The decisions behind it wait meanwhile. */
const RETRY_PAUSES_MS = [1000, 2000, 4000];
/** An expiry that fails all of those attempts is queued again after this long, for as long as its wait is open. */
const EXPIRY_RETRY_MS = 60_000;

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
      void this.#dispatcher.runDetached(
        'perdure.notify',
        { waitId: asked.wait.id, reminder: 0 },
        'Announce a wait',
      );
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
      const record = this.#recorderOf(entry);
      const judged: DecisionOutcome = await record().catch((error) =>
        isPatched('retryFailedDecisions') ? this.#retry(entry, record, error) : { refused: messageOf(error) },
      );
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

  /** Returns a function that runs the activity for a queue entry, with the same input each time. */
  #recorderOf(entry: Entry): () => Promise<DecisionOutcome> {
    if ('expired' in entry)
      return () => this.#dispatcher.bookkeeping('perdure.expire', { waitId: entry.expired }, 'Expire a wait');
    const input = { ...entry, fallbackId: uuid4() };
    return () => this.#dispatcher.bookkeeping('perdure.decide', input, 'Judge a decision');
  }

  /** An invalid decision is refused by a result. A failure means that the worker could not record anything. */
  async #retry(
    entry: Entry,
    record: () => Promise<DecisionOutcome>,
    failure: unknown,
  ): Promise<DecisionOutcome> {
    let error = failure;
    for (const pause of RETRY_PAUSES_MS) {
      await sleep(pause);
      try {
        return await record();
      } catch (next) {
        error = next;
      }
    }
    // Clients refuse to decide a wait that is past its expiry, so only the expiry can end that wait.
    if ('expired' in entry)
      void sleep(EXPIRY_RETRY_MS).then(() => this.#open.has(entry.expired) && this.#inbox.push(entry));
    return { refused: messageOf(causeOf(error)) };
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
    const listener = {
      onReminder: () => void this.noise++,
      onExpiry: () => void this.#inbox.push({ expired: wait.id }),
    };
    attending?.run(() => runWaitTimers(this.#dispatcher, opened, listener)).catch(() => undefined);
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
