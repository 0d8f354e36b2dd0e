import { condition, log, setCurrentDetails, uuid4 } from '@temporalio/workflow';
import { messageOf } from '../agent/errors.js';
import type { Resolution, WaitRef } from '../agent/loop/protocol.js';
import type { Asked, Judged, OpenedWait } from './activity-types.js';
import type { Dispatcher } from './dispatch.js';

/**
 * A run's open waits, and the signals that may answer them. The store is the judge of every signal, so
 * one that overtakes its own wait, as happens when a worker dies just after publishing it, still counts.
 */
export class WaitRoom {
  readonly #dispatcher: Dispatcher;
  readonly #inbox: unknown[] = [];
  readonly #open = new Map<string, OpenedWait['wait']>();
  #asked: Asked[] = [];
  readonly #resolutions = new Map<string, Resolution>();
  /** How many signals have had no effect. */
  refused = 0;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  get waits(): OpenedWait['wait'][] {
    const asked = this.#asked.map(({ wait }) => wait).filter(({ id }) => !this.#resolutions.has(id));
    return [...this.#open.values(), ...asked];
  }

  /** Whether every signal so far has been judged. */
  get drained(): boolean {
    return this.#inbox.length === 0;
  }

  receive(signal: unknown): void {
    this.#inbox.push(signal);
  }

  /** Lists a question from a call that is under way, until it is answered or that call ends. */
  noteAsked(asked: Asked): void {
    if (typeof asked?.wait?.id !== 'string') return;
    this.#asked = [...this.#asked.filter(({ wait }) => wait.id !== asked.wait.id), asked];
  }

  /** With no index, forgets those of all calls. */
  forgetAsked(index?: number): void {
    this.#asked = this.#asked.filter((asked) => index !== undefined && asked.index !== index);
  }

  /** Judges signals one at a time, in the order of their arrival, until `closed`. */
  async serve(closed: () => boolean): Promise<void> {
    for (;;) {
      await condition(() => closed() || !this.drained);
      if (closed()) return;
      const input = { signal: this.#inbox[0], fallbackId: uuid4() };
      const {
        waitId,
        resolution,
        closed: others = [],
        refused,
      }: Judged = await this.#dispatcher
        .bookkeeping('perdure.decide', input, 'Judge a decision')
        .catch((error) => ({ refused: messageOf(error) }));
      this.#inbox.shift();
      if (waitId && resolution) for (const id of [waitId, ...others]) this.#resolutions.set(id, resolution);
      if (refused) {
        this.refused++;
        log.warn('A decide signal was ignored', { reason: refused });
      }
    }
  }

  /** Opens a wait, and resolves with its resolution, or with nothing once `stop` holds. */
  async wait(ref: WaitRef, stop: () => boolean): Promise<Resolution | undefined> {
    const { wait, resolution } = await this.#dispatcher.bookkeeping('perdure.wait', ref, 'Open a wait');
    if (resolution) return resolution;
    this.#open.set(wait.id, wait);
    this.#describe();
    try {
      await condition(() => this.#resolutions.has(wait.id) || stop());
      return this.#resolutions.get(wait.id);
    } finally {
      this.#open.delete(wait.id);
      this.#resolutions.delete(wait.id);
      this.#describe();
    }
  }

  /** Temporal's UI renders this as Markdown, so it holds names that Perdure checked, and no arguments. */
  #describe(): void {
    const lines = [...this.#open.values()]
      .slice(0, 20)
      .map(({ id, kind, tool }) => `- Waiting for the ${kind} of \`${tool}\`: \`${id}\``);
    setCurrentDetails(lines.join('\n'));
  }
}
