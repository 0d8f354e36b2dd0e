/**
 * Makes writes to memory and artifacts safe to repeat.
 *
 * A write is stored with a write id, and a write whose id is stored already adds nothing. In a run, the id is derived
 * from the run, the calling code, the resource and the number of writes that the attempt has made to that resource. So
 * the nth write of a retry has the same id as the nth write of the first attempt. A write with an idempotency key
 * gets its id from the resource and that key alone, and is not counted.
 */
import type { Json } from '../../agent/types/json.js';
import type { Origin } from '../../agent/types/memory.js';
import { deriveId, digestOf, type RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

/** Names what is read or written: a key in a memory scope, or an artifact. It goes into write ids. */
export type Resource = readonly string[];

export interface NextWrite {
  /** The id of the next write to the resource. A client's write has an id only if it has an idempotency key. */
  writeId: string | undefined;
  /** Call this once the write is stored. After a conflict or a failure, the next write uses the same id. */
  markWritten(): void;
}

/** The code in a run that uses memory or artifacts, such as one tool call. */
export interface CallSite {
  run: RunRecord;
  /** Distinguishes this code from all other code in the run, and is the same in each attempt. */
  path: Json[];
  origin(db: Db): Promise<Origin>;
  /** Throws if another attempt has taken over. Call it in the transaction that adds a version. */
  checkNotSuperseded(db: Db): Promise<void>;
  warn(message: string): Promise<void>;
}

/** Numbers the writes that one attempt makes from one call site. */
export class IdempotencyScope {
  readonly callSite: CallSite;
  readonly #queues = new Map<string, { writes: number; last: Promise<unknown> }>();

  constructor(callSite: CallSite) {
    this.callSite = callSite;
  }

  /** Runs the operations on one resource in the order of their calls, because that order numbers the writes. */
  enqueue<T>(resource: Resource, operation: (next: NextWrite) => Promise<T>): Promise<T> {
    const name = JSON.stringify(resource);
    const queue = this.#queues.get(name) ?? { writes: 0, last: Promise.resolve() };
    this.#queues.set(name, queue);
    const { run, path } = this.callSite;
    const result = queue.last.then(() =>
      operation({
        writeId: deriveId(run, 40, 'write', path, name, queue.writes),
        markWritten: () => queue.writes++,
      }),
    );
    queue.last = result.catch(() => undefined);
    return result;
  }

  warnDropped(what: string): Promise<void> {
    return this.callSite.warn(`${what} was written again with another value. The first write stands.`);
  }
}

/** Runs a read or a write of a resource, and gives it the id of the next write. A client has no `idempotency`. */
export function withWriteId<T>(
  idempotency: IdempotencyScope | undefined,
  resource: Resource,
  idempotencyKey: string | undefined,
  operation: (next: NextWrite) => Promise<T>,
): Promise<T> {
  const writeId = idempotencyKey === undefined ? undefined : digestOf([resource, idempotencyKey]);
  const uncounted = { writeId, markWritten: () => undefined };
  if (!idempotency) return operation(uncounted);
  return idempotency.enqueue(resource, (counted) => operation(writeId ? uncounted : counted));
}
