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
import type { Quorum } from '../../agent/types/approvers.js';
import { type Failure, messageOf } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { WaitKind } from '../../agent/types/waits.js';
import type { DecisionOutcome, InlineWaitOpened, ListedWait } from '../activity-types.js';
import { isPatched } from '../compat.js';
import { decide } from '../definitions.js';
import { causeOf, type Dispatcher } from '../dispatch.js';
import { runWaitTimers } from './timers.js';

/** The pauses between attempts at a decision whose activity has failed. The decisions behind it wait meanwhile. */
const RETRY_PAUSES_MS = [1000, 2000, 4000];
/** An entry that fails all of those attempts is queued again after this long, for as long as its wait is open. */
const REQUEUE_MS = 60_000;

/** The run that has recorded a decision sends this signal to the other runs that are paused at the same wait. */
export const RESOLVED_SIGNAL = 'perdure.resolved';

/** Whether several calls can share one wait of a kind. For example, several steps of a flow may pause at one limit. */
const CAN_BE_SHARED: Record<WaitKind, boolean> = {
  approval: false,
  outcome: false,
  result: false,
  question: false,
  budget: true,
  consent: false,
};

type QueueEntry = { signal: unknown } | { expired: string } | { escalated: string; after: number };

/**
 * Tracks a run's open waits, and processes the `decide` signals and expiries that resolve them.
 *
 * Every signal is validated against the store, and not against the waits listed here. So a signal still counts if it
 * arrives before the workflow knows its wait, as happens when a worker dies just after publishing that wait.
 */
export class PendingWaits {
  readonly #dispatcher: Dispatcher;
  readonly #isOpenInTree: (waitId: string) => boolean;
  /** The signals and expiries that have not been processed yet, oldest first. */
  readonly #queue: QueueEntry[] = [];
  readonly #open = new Map<string, ListedWait>();
  /** The questions that calls have asked while their activities keep running. */
  #inlineWaits: InlineWaitOpened[] = [];
  readonly #resolutions = new Map<string, Resolution>();
  /** Counts the reminders and rejected signals, which add to history without advancing the run. */
  idleEvents = 0;
  /** Increases whenever `waits` may have changed. */
  version = 0;
  /** Set when a decision has aborted the run. */
  aborted: Failure | undefined;

  /** @param isOpenInTree Whether a wait is open in this run or in one of its descendants. */
  constructor(dispatcher: Dispatcher, isOpenInTree: (waitId: string) => boolean) {
    this.#dispatcher = dispatcher;
    this.#isOpenInTree = isOpenInTree;
  }

  get waits(): ListedWait[] {
    const inline = this.#inlineWaits.map(({ wait }) => wait).filter(({ id }) => !this.#resolutions.has(id));
    return [...this.#open.values(), ...inline];
  }

  /** Whether every signal and expiry so far has been processed. */
  get drained(): boolean {
    return this.#queue.length === 0;
  }

  /**
   * Whether no open wait has a resolution that its call has yet to act on. The SDK evaluates all conditions together,
   * so a call may not have resumed yet when another condition sees its resolution.
   */
  get noCallResuming(): boolean {
    return ![...this.#open.keys()].some((id) => this.#resolutions.has(id));
  }

  receive(signal: unknown): void {
    this.#queue.push({ signal });
  }

  /** Lists an inline wait until it is answered or its call ends. */
  addInlineWait(opened: InlineWaitOpened): void {
    if (typeof opened?.wait?.id !== 'string') return;
    this.#inlineWaits = [...this.#inlineWaits.filter(({ wait }) => wait.id !== opened.wait.id), opened];
    this.version++;
    if (opened.notify)
      void this.#dispatcher.runDetached(
        'perdure.notify',
        { waitId: opened.wait.id, reminder: 0 },
        'Announce a wait',
      );
  }

  /** Removes the inline waits of one call, or of all calls if none is given. */
  removeInlineWaits(call?: { step: number; index: number }): void {
    const before = this.#inlineWaits.length;
    this.#inlineWaits = this.#inlineWaits.filter(
      ({ index, wait }) => call && (index !== call.index || wait.step !== call.step),
    );
    if (this.#inlineWaits.length < before) this.version++;
  }

  resolve(ids: readonly string[], resolution: Resolution): void {
    for (const id of ids) this.#resolutions.set(id, resolution);
    this.version++;
    const answersInlineWait = ids.some((id) => this.#inlineWaits.some(({ wait }) => wait.id === id));
    if (answersInlineWait) this.#noteAbort(resolution);
  }

  /** Processes signals and expiries one at a time, in order of arrival, until `closed` returns true. */
  async processDecisions(closed: () => boolean): Promise<void> {
    for (;;) {
      await condition(() => closed() || !this.drained);
      const [entry] = this.#queue;
      if (closed() || !entry) return;
      const record = this.#recorderOf(entry);
      const outcome: DecisionOutcome = await record().catch((error) =>
        isPatched('retryFailedDecisions') ? this.#retry(entry, record, error) : { refused: messageOf(error) },
      );
      const { waitId, resolution, closed: others = [], refused, forward, tell: runsToSignal = [] } = outcome;
      if (forward && 'signal' in entry) {
        await signalRun(forward.to, decide.name, { ...(entry.signal as object), signalId: forward.signalId });
      }
      for (const id of runsToSignal) await signalRun(id, RESOLVED_SIGNAL, { waitId, resolution });
      this.#queue.shift();
      if (waitId && resolution) this.resolve([waitId, ...others], resolution);
      if (waitId && outcome.quorum) this.#updateQuorum(waitId, outcome.quorum);
      if (refused) {
        this.idleEvents++;
        log.warn('A decide signal was ignored', { reason: refused });
      }
    }
  }

  #updateQuorum(waitId: string, quorum: Quorum): void {
    const wait = this.#open.get(waitId);
    if (wait) this.#open.set(waitId, { ...wait, quorum });
    this.version++;
  }

  /** Returns a function that runs the activity for a queue entry, with the same input each time. */
  #recorderOf(entry: QueueEntry): () => Promise<DecisionOutcome> {
    if ('expired' in entry)
      return () => this.#dispatcher.bookkeeping('perdure.expire', { waitId: entry.expired }, 'Expire a wait');
    if ('escalated' in entry) {
      const { escalated: waitId, after } = entry;
      return () => this.#dispatcher.bookkeeping('perdure.escalate', { waitId, after }, 'Escalate a wait');
    }
    const input = { ...entry, fallbackId: uuid4() };
    return () => this.#dispatcher.bookkeeping('perdure.decide', input, 'Judge a decision');
  }

  /**
   * Retries an entry whose activity has failed. A failure means that the worker could not record anything, because the
   * activity reports an invalid decision in its result.
   */
  async #retry(
    entry: QueueEntry,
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
    // An expiry must not be lost, because clients refuse to decide a wait that is past it. Nor should a decision be.
    const waitId = waitIdOf(entry);
    const isOpen = () => typeof waitId === 'string' && this.#isOpenInTree(waitId);
    if (isOpen()) void sleep(REQUEUE_MS).then(() => isOpen() && this.#queue.push(entry));
    return { refused: messageOf(causeOf(error)) };
  }

  /** Opens a wait and returns its resolution, or returns undefined once `stop` returns true. */
  async wait(ref: WaitRef, stop: () => boolean): Promise<Resolution | undefined> {
    const opened = await this.#dispatcher.bookkeeping(
      'perdure.wait',
      { ...ref, now: Date.now() },
      'Open a wait',
    );
    const { wait, resolution } = opened;
    if (resolution) return this.#noteAbort(resolution);
    this.#open.set(wait.id, wait);
    this.#publishDetails();
    const timers = opened.notify || opened.timing ? new CancellationScope() : undefined;
    const listener = {
      onReminder: () => void this.idleEvents++,
      onEscalation: (after: number) => void this.#queue.push({ escalated: wait.id, after }),
      onExpiry: () => void this.#queue.push({ expired: wait.id }),
    };
    timers?.run(() => runWaitTimers(this.#dispatcher, opened, listener)).catch(() => undefined);
    try {
      await condition(() => this.#resolutions.has(wait.id) || stop());
      return this.#noteAbort(this.#resolutions.get(wait.id));
    } finally {
      timers?.cancel();
      this.#open.delete(wait.id);
      // The resolution of a shared wait stays, because other calls may not have read it yet.
      if (!CAN_BE_SHARED[wait.kind]) this.#resolutions.delete(wait.id);
      this.#publishDetails();
    }
  }

  #noteAbort(resolution: Resolution | undefined): Resolution | undefined {
    if (resolution?.outcome === 'abort' && resolution.failure.code === 'aborted')
      this.aborted ??= resolution.failure;
    return resolution;
  }

  /**
   * Shows the open waits in Temporal's UI. The UI renders Markdown, so the text has only validated names, and no
   * arguments.
   */
  #publishDetails(): void {
    this.version++;
    const lines = [...this.#open.values()]
      .slice(0, 20)
      .map(({ id, kind, tool }) => `- Waiting for the ${kind}${tool ? ` of \`${tool}\`` : ''}: \`${id}\``);
    setCurrentDetails(lines.join('\n'));
  }
}

function waitIdOf(entry: QueueEntry): unknown {
  if ('signal' in entry) return isObject(entry.signal) && entry.signal.waitId;
  return 'expired' in entry ? entry.expired : entry.escalated;
}

/** Signals another run. A failure is ignored, because a run that has ended no longer needs the signal. */
export function signalRun(id: string, name: string, payload: object): Promise<void> {
  return getExternalWorkflowHandle(id)
    .signal(name, payload)
    .catch(() => undefined);
}
