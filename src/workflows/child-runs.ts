import {
  CancellationScope,
  ChildWorkflowCancellationType,
  condition,
  executeChild,
  ParentClosePolicy,
  sleep,
  WorkflowIdReusePolicy,
  workflowInfo,
} from '@temporalio/workflow';
import type { ChildRef } from '../agent/loop/protocol.js';
import type { ListedWait } from './activity-types.js';
import { WORKFLOW_TYPE } from './definitions.js';
import type { Dispatcher } from './dispatch.js';
import { searchAttributesOfChild } from './search-attributes.js';
import { type PendingWaits, signalRun } from './waits/pending-waits.js';

/**
 * A sub-agent sends this signal to its parent when its waits change, so that the parent's `status` query lists them.
 */
export const CHILD_WAITS_SIGNAL = 'perdure.below';

export interface ChildWaitsUpdate {
  /** The id of the sub-agent's run. */
  from: string;
  /**
   * Reset: the parent must drop the waits that this sub-agent has reported so far. It is sent after continue-as-new.
   */
  afresh?: true;
  opened: ListedWait[];
  closed: string[];
}

const WAITS_PER_SIGNAL = 25;

/** Runs sub-agents as child workflows, tracks their open waits, and reports this run's waits to its parent. */
export class ChildRuns {
  readonly #dispatcher: Dispatcher;
  readonly #pendingWaits: PendingWaits;
  /** The open waits of each running child and its descendants, by the child's id and then the wait's id. */
  readonly #waitsByChild = new Map<string, Map<string, ListedWait>>();
  #version = 0;

  constructor(dispatcher: Dispatcher, pendingWaits: PendingWaits) {
    this.#dispatcher = dispatcher;
    this.#pendingWaits = pendingWaits;
  }

  /** The open waits of the run and its descendants. */
  get waits(): ListedWait[] {
    const all = [
      ...this.#pendingWaits.waits,
      ...[...this.#waitsByChild.values()].flatMap((waits) => [...waits.values()]),
    ];
    return [...new Map(all.map((wait) => [wait.id, wait])).values()];
  }

  applyUpdate(update: ChildWaitsUpdate): void {
    const waits = this.#waitsByChild.get(update?.from);
    if (!waits || !Array.isArray(update.opened) || !Array.isArray(update.closed)) return;
    if (update.afresh) waits.clear();
    for (const wait of update.opened) if (typeof wait?.id === 'string') waits.set(wait.id, wait);
    for (const id of update.closed) waits.delete(id);
    this.#version++;
  }

  /** Signals each change of `waits` to the parent, until `closed` returns true. */
  async reportToParent(parent: string, reset: boolean, closed: () => boolean): Promise<void> {
    // A wait is reported again when its quorum has changed.
    const reported = new Map<string, string>();
    const stateOf = ({ quorum }: ListedWait) => JSON.stringify(quorum ?? null);
    const from = workflowInfo().workflowId;
    if (reset)
      await signalRun(parent, CHILD_WAITS_SIGNAL, {
        from,
        afresh: reset,
        opened: [],
        closed: [],
      } satisfies ChildWaitsUpdate);
    for (let seen = 0; ; ) {
      await condition(() => closed() || this.#version + this.#pendingWaits.version > seen);
      if (closed()) return;
      const { waits } = this;
      const unreported = waits.filter((wait) => reported.get(wait.id) !== stateOf(wait));
      if (unreported.length <= WAITS_PER_SIGNAL) seen = this.#version + this.#pendingWaits.version;
      const open = new Set(waits.map(({ id }) => id));
      const update: ChildWaitsUpdate = {
        from,
        opened: unreported.slice(0, WAITS_PER_SIGNAL),
        closed: [...reported.keys()].filter((id) => !open.has(id)),
      };
      for (const wait of update.opened) reported.set(wait.id, stateOf(wait));
      for (const id of update.closed) reported.delete(id);
      if (update.opened.length || update.closed.length) await signalRun(parent, CHILD_WAITS_SIGNAL, update);
    }
  }

  /**
   * Runs a child workflow until it ends. Errors are ignored here, because the call that started the child reads the
   * child's outcome from the store.
   */
  async delegate(child: ChildRef, abandoned: () => boolean): Promise<void> {
    const dispatcher = this.#dispatcher;
    const scope = new CancellationScope();
    let ended = false;
    CancellationScope.nonCancellable(() => condition(() => ended || abandoned())).then(
      () => ended || scope.cancel(),
    );
    this.#waitsByChild.set(child.id, new Map());
    dispatcher.inFlight++;
    dispatcher.started++;
    await scope.run(() => this.#execute(child)).catch(() => undefined);
    ended = true;
    dispatcher.inFlight--;
    this.#waitsByChild.delete(child.id);
    this.#version++;
  }

  async #execute({ id, agent, ref, retry }: ChildRef): Promise<void> {
    const { store } = this.#dispatcher;
    const input = { agent, store, ref, parent: workflowInfo().workflowId, retry: retry && { number: retry } };
    for (let round = 0; ; round++) {
      try {
        await executeChild(WORKFLOW_TYPE, {
          workflowId: id,
          args: [input],
          staticSummary: agent,
          typedSearchAttributes: searchAttributesOfChild(agent),
          workflowIdReusePolicy: WorkflowIdReusePolicy.ALLOW_DUPLICATE,
          cancellationType: ChildWorkflowCancellationType.WAIT_CANCELLATION_COMPLETED,
          parentClosePolicy: ParentClosePolicy.REQUEST_CANCEL,
        });
        return;
      } catch (error) {
        // If an earlier execution of this run started the child, as happens after a reset, wait for that child to end.
        if (!(error instanceof Error && error.name === 'WorkflowExecutionAlreadyStartedError')) throw error;
        await sleep(Math.min(500 * 2 ** round, 3_600_000));
      }
    }
  }
}
