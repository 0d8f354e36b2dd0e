import type { CallRef } from '../../agent/loop/protocol.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls, recordSuspension } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId } from '../../store/records/runs.js';
import { findWait } from '../../store/records/waits.js';
import type { Store } from '../../store/store.js';
import type { Blocker, Suspension } from '../context/suspension.js';
import { findCall } from '../tool/find-call.js';
import { SuspendAttempt } from '../user-code/hooks.js';
import { publishWait } from './publish-wait.js';

/** Ends an attempt that has opened a wait, even if users' code has caught the first error. */
export function throwIfSuspended({ waitId }: Suspension): void {
  if (waitId !== undefined) throw new SuspendAttempt('The run is waiting. Let this error pass.');
}

/** Opens the waits with which one attempt at a model step or at a call is suspended. */
export class AttemptSuspension implements Suspension {
  waitId: string | undefined;
  started: Suspension['started'];
  readonly #store: Store;
  readonly #token: AttemptToken;
  readonly #work: CallRef | undefined;
  #lastOpening: Promise<unknown> = Promise.resolve();

  /** @param work The call, or the model step with an index of -1. It is undefined for a hook that runs outside a step. */
  constructor(store: Store, token: AttemptToken, work: CallRef | undefined) {
    this.#store = store;
    this.#token = token;
    this.#work = work;
  }

  get isPossible(): boolean {
    return this.#work !== undefined;
  }

  get index(): number | undefined {
    return this.#work?.index;
  }

  async suspendIf(findBlocker: (writer: RunWriter) => Promise<Blocker | undefined>): Promise<void> {
    const work = this.#work;
    if (!work) throw new TypeError('This attempt cannot be suspended. Check isPossible first.');
    // Toolsets are listed in parallel, so several may get here at once.
    const opening = this.#lastOpening.then(async () => {
      this.waitId ??= await this.#store.writeAs(this.#token, async (writer) => {
        const blocker = await findBlocker(writer);
        return blocker && this.#open(writer, work, blocker);
      });
    });
    this.#lastOpening = opening.catch(() => undefined);
    await opening;
    throwIfSuspended(this);
  }

  async #open(writer: RunWriter, call: CallRef, { wait, key, onOpen, ...rest }: Blocker): Promise<string> {
    const { db, content, run } = writer;
    const { step, index } = call;
    let id: string;
    // The same cause can stop the same work again, after an earlier wait for it has closed.
    for (let round = 0; ; round++) {
      id = `w_${deriveId(run, 16, 'blocker', step, index, wait.kind, key, round)}`;
      if ((await findWait(db, id))?.open !== false) break;
    }
    const made = index < 0 ? undefined : (await findCall(db, content, run.id, call)).call;
    const fields = { ...wait, id, step, ...(made && { callId: made.id, tool: made.name }) };
    await publishWait(writer, { ...rest, wait: fields, call, isBlocker: true });
    await onOpen?.(id);
    if (!made) return id;
    const entry = await calls.get(writer, call);
    const awaited = recordSuspension(entry, call, id, this.started?.attempt);
    await calls.write(writer, call, entry);
    return awaited;
  }
}
