import type { Json } from '../../agent/types/json.js';
import type { Origin } from '../../agent/types/memory.js';
import { deriveId, digestOf, type RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

/** What is written to: a key in a scope, or an artifact's name. */
export type Subject = readonly string[];

export interface Turn {
  /** The identity of the next write to the subject. A client's has none, unless it gives a key. */
  writeId: string | undefined;
  /** Call it once that write is on record. One that lost or failed leaves its identity to the next. */
  taken(): void;
}

export interface Place {
  run: RunRecord;
  /** Tells this piece of code from all others in the run, and is the same on each attempt at it. */
  path: Json[];
  origin(db: Db): Promise<Origin>;
  /** Throws if another attempt has taken over. Call it in the transaction that adds a version. */
  checkNotSuperseded(db: Db): Promise<void>;
  warn(message: string): Promise<void>;
}

/** One attempt at one piece of a run's code. Its nth write to a subject is the nth of every other attempt. */
export class IdempotencyScope {
  readonly place: Place;
  readonly #subjects = new Map<string, { writes: number; last: Promise<unknown> }>();

  constructor(place: Place) {
    this.place = place;
  }

  /** Uses of one subject go in the order in which they were asked for, since a write's number depends on it. */
  inTurn<T>(subject: Subject, use: (turn: Turn) => Promise<T>): Promise<T> {
    const name = JSON.stringify(subject);
    const state = this.#subjects.get(name) ?? { writes: 0, last: Promise.resolve() };
    this.#subjects.set(name, state);
    const { run, path } = this.place;
    const result = state.last.then(() =>
      use({ writeId: deriveId(run, 40, 'write', path, name, state.writes), taken: () => state.writes++ }),
    );
    state.last = result.catch(() => undefined);
    return result;
  }

  warnDropped(what: string): Promise<void> {
    return this.place.warn(`${what} was written again with another value. The first write stands.`);
  }
}

/** A write with an idempotency key is known by that alone, and is not counted among its author's. */
export function takeTurn<T>(
  author: IdempotencyScope | undefined,
  subject: Subject,
  idempotencyKey: string | undefined,
  use: (turn: Turn) => Promise<T>,
): Promise<T> {
  const writeId = idempotencyKey === undefined ? undefined : digestOf([subject, idempotencyKey]);
  const uncounted = { writeId, taken: () => undefined };
  return author ? author.inTurn(subject, (turn) => use(writeId ? uncounted : turn)) : use(uncounted);
}
