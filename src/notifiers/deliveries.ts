/**
 * Keeps track of who has been sent what, so that a retry goes only to those who were missed.
 *
 * A delivery is recorded after it is made. If a worker dies between the two, the notice is sent twice, and is never lost.
 * The records are in the run's memory, which can still be written after the run has ended, and is deleted with the run.
 */
import { randomUUID } from 'node:crypto';
import type { WaitNotice } from '../agent/define/capability.js';
import type { RunContext } from '../agent/define/context.js';
import { messageOf } from '../agent/types/errors.js';
import { NOTICES_PREFIX } from '../agent/types/memory.js';
import type { Wait } from '../agent/types/waits.js';
import { digest } from './digest.js';
import type { NotifierOptions } from './types.js';

export type NoticeContext = RunContext & Pick<WaitNotice, 'noticeId' | 'tenant'>;

/** The hooks of one notice have 30 seconds together, so a request that hangs must give up well before that. */
export const REQUEST_TIMEOUT_MS = 10_000;
const SENDS_AT_ONCE = 8;
const PAGE_SIZE = 1000;

export async function isWanted({ when }: NotifierOptions, wait: Wait, { tenant }: NoticeContext) {
  return (await when?.(wait, { tenant })) !== false;
}

/** The records that one notifier has of one wait. */
export class Deliveries<Delivery> {
  readonly #ctx: NoticeContext;
  readonly #runId: string;
  readonly #prefix: string;

  constructor(notifier: string, wait: Wait, ctx: NoticeContext) {
    this.#ctx = ctx;
    this.#runId = wait.runId;
    this.#prefix = `${NOTICES_PREFIX}${digest(notifier, wait.id)}/`;
  }

  /** The id of the present notice to one address. It is the same on every attempt. */
  idFor(address: string): string {
    return digest(this.#prefix, this.#ctx.noticeId, address);
  }

  /** Reads the records of all the wait's notices, by their ids. */
  async read(): Promise<Map<string, Delivery>> {
    // In a retry, `get` would hide what the earlier attempt wrote. `list` does not.
    const memory = this.#ctx.memory({ run: this.#runId });
    const found = new Map<string, Delivery>();
    for (let after: string | undefined; ; ) {
      const page = await memory.list<Delivery>({ prefix: this.#prefix, limit: PAGE_SIZE, after });
      for (const { key, value } of page) found.set(key.slice(this.#prefix.length), value);
      if (page.length < PAGE_SIZE) return found;
      after = page.at(-1)?.key;
    }
  }

  async write(id: string, delivery: Delivery): Promise<void> {
    // Without an idempotency key of its own, a retry's write would be dropped as a repeat of the earlier attempt's.
    await this.#ctx
      .memory({ run: this.#runId })
      .set(this.#prefix + id, delivery, { idempotencyKey: randomUUID() });
  }
}

/** Calls `send` for each item, a few at a time. A failure does not stop the others, and is thrown at the end. */
export async function sendEach<Item>(
  items: readonly Item[],
  signal: AbortSignal,
  send: (item: Item) => Promise<void>,
): Promise<void> {
  const failures = new Set<string>();
  const queue = items.values();
  async function work(): Promise<void> {
    for (const item of queue) {
      signal.throwIfAborted();
      await send(item).catch((error) => failures.add(messageOf(error)));
    }
  }
  await Promise.all(Array.from({ length: SENDS_AT_ONCE }, work));
  if (failures.size) throw new Error([...failures].join(' '));
}

/** Finds the code of a network error, such as ECONNREFUSED. A library's own message may hold a secret, so it is not used. */
export function errorCodeOf(error: unknown): string {
  const { name, code, originalCode, original, cause } = Object(error);
  if (name === 'TimeoutError') return 'ETIMEDOUT';
  if (original ?? cause) return errorCodeOf(original ?? cause);
  return /^[A-Z_\d]{1,64}$/.exec(originalCode ?? code)?.[0] ?? 'no error code';
}
