import type { EventBody } from '../../agent/types/events.js';

type TurnEnd = Extract<EventBody, { type: 'turn-completed' | 'turn-failed' }>;

export function endsTurn(event: EventBody): event is EventBody & TurnEnd {
  return event.type === 'turn-completed' || event.type === 'turn-failed';
}

export function endsRun({ type }: EventBody): boolean {
  return type === 'run-completed' || type === 'run-failed' || type === 'run-cancelled';
}

/** Finds in a log the end of one turn, which is known by its number or by a message that it answers. */
export class TurnWatch {
  readonly #messageId: string | undefined;
  #number: number | undefined;
  #current: number | undefined;
  #refused = false;
  end: TurnEnd | undefined;

  constructor(which: { turn: number } | { messageId: string }) {
    if ('turn' in which) this.#number = which.turn;
    else this.#messageId = which.messageId;
  }

  get over(): boolean {
    return this.#refused || this.end !== undefined;
  }

  /** The turn under way, while that has not taken the message. */
  get behind(): number | undefined {
    return this.#number === undefined ? this.#current : undefined;
  }

  note(event: EventBody): void {
    const ours = this.#messageId !== undefined && 'messageId' in event && event.messageId === this.#messageId;
    if (event.type === 'turn-started') this.#current = event.turn;
    // A message that steers has no turn of its own, and is answered by the one that reads it.
    if (ours && (event.type === 'turn-started' || event.type === 'message-read'))
      this.#number ??= this.#current;
    if (ours && event.type === 'message-refused') this.#refused = true;
    if (!endsTurn(event)) return;
    this.#current = undefined;
    if (event.turn === this.#number) this.end = event;
  }
}
