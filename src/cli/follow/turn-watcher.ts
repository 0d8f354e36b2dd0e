import type { EventBody } from '../../agent/types/events.js';

type TurnEnd = Extract<EventBody, { type: 'turn-completed' | 'turn-failed' }>;

export function endsTurn(event: EventBody): event is EventBody & TurnEnd {
  return event.type === 'turn-completed' || event.type === 'turn-failed';
}

/**
 * Watches a run's events for the end of one turn. The turn is named by its number, or by a message that it answers.
 */
export class TurnWatcher {
  readonly #messageId: string | undefined;
  #watchedTurn: number | undefined;
  #currentTurn: number | undefined;
  #messageRefused = false;
  end: TurnEnd | undefined;

  constructor(target: { turn: number } | { messageId: string }) {
    if ('turn' in target) this.#watchedTurn = target.turn;
    else this.#messageId = target.messageId;
  }

  get isOver(): boolean {
    return this.#messageRefused || this.end !== undefined;
  }

  /** Whether the turn is over, and no later event can give its message another. */
  get isOverForGood(): boolean {
    return this.isOver && !(this.#messageId !== undefined && this.end?.type === 'turn-failed');
  }

  /** The number of the turn under way, for as long as no turn has read the message. */
  get blockingTurn(): number | undefined {
    return this.#watchedTurn === undefined ? this.#currentTurn : undefined;
  }

  observe(event: EventBody): void {
    const isOurMessage =
      this.#messageId !== undefined && 'messageId' in event && event.messageId === this.#messageId;
    // A message whose turn has failed is received again when it is redelivered, and gets a new turn.
    if (isOurMessage && event.type === 'message-received')
      [this.#watchedTurn, this.end] = [undefined, undefined];
    if (event.type === 'turn-started') this.#currentTurn = event.turn;
    // A steering message has no turn of its own. The turn that reads it answers it.
    if (isOurMessage && (event.type === 'turn-started' || event.type === 'message-read'))
      this.#watchedTurn ??= this.#currentTurn;
    if (isOurMessage && event.type === 'message-refused') this.#messageRefused = true;
    if (!endsTurn(event)) return;
    this.#currentTurn = undefined;
    if (event.turn === this.#watchedTurn) this.end = event;
  }
}
