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
import { type PendingWaits, signalRun } from './waits/pending-waits.js';

/** The signal by which a sub-agent keeps its parent's `status` query abreast of the waits below. */
export const CHILD_WAITS_SIGNAL = 'perdure.below';

export interface ChildWaitsUpdate {
  from: string;
  /** Forget what was said before. */
  afresh?: true;
  opened: ListedWait[];
  closed: string[];
}

const WAITS_PER_SIGNAL = 25;

/** A run's dealings with its sub-agents' workflows, and with its parent's. */
export class ChildRuns {
  readonly #dispatcher: Dispatcher;
  readonly #pendingWaits: PendingWaits;
  /** The open waits at or below each child that is alive. */
  readonly #below = new Map<string, Map<string, ListedWait>>();
  #version = 0;

  constructor(dispatcher: Dispatcher, pendingWaits: PendingWaits) {
    this.#dispatcher = dispatcher;
    this.#pendingWaits = pendingWaits;
  }

  /** The run's open waits, and those of the runs below it. */
  get waits(): ListedWait[] {
    const all = [
      ...this.#pendingWaits.waits,
      ...[...this.#below.values()].flatMap((waits) => [...waits.values()]),
    ];
    return [...new Map(all.map((wait) => [wait.id, wait])).values()];
  }

  applyUpdate(news: ChildWaitsUpdate): void {
    const waits = this.#below.get(news?.from);
    if (!waits || !Array.isArray(news.opened) || !Array.isArray(news.closed)) return;
    if (news.afresh) waits.clear();
    for (const wait of news.opened) if (typeof wait?.id === 'string') waits.set(wait.id, wait);
    for (const id of news.closed) waits.delete(id);
    this.#version++;
  }

  /** Tells the parent of each change to `waits`, until `closed`. */
  async reportToParent(parent: string, afresh: boolean, closed: () => boolean): Promise<void> {
    const told = new Set<string>();
    const from = workflowInfo().workflowId;
    if (afresh)
      await signalRun(parent, CHILD_WAITS_SIGNAL, {
        from,
        afresh,
        opened: [],
        closed: [],
      } satisfies ChildWaitsUpdate);
    for (let seen = 0; ; ) {
      await condition(() => closed() || this.#version + this.#pendingWaits.version > seen);
      if (closed()) return;
      const { waits } = this;
      const fresh = waits.filter(({ id }) => !told.has(id));
      if (fresh.length <= WAITS_PER_SIGNAL) seen = this.#version + this.#pendingWaits.version;
      const open = new Set(waits.map(({ id }) => id));
      const news: ChildWaitsUpdate = {
        from,
        opened: fresh.slice(0, WAITS_PER_SIGNAL),
        closed: [...told].filter((id) => !open.has(id)),
      };
      for (const { id } of news.opened) told.add(id);
      for (const id of news.closed) told.delete(id);
      if (news.opened.length || news.closed.length) await signalRun(parent, CHILD_WAITS_SIGNAL, news);
    }
  }

  /** Sees a child to its end. How it ended is in the store, where the call that started it will look. */
  async delegate(child: ChildRef, abandoned: () => boolean): Promise<void> {
    const dispatcher = this.#dispatcher;
    const scope = new CancellationScope();
    let over = false;
    CancellationScope.nonCancellable(() => condition(() => over || abandoned())).then(
      () => over || scope.cancel(),
    );
    this.#below.set(child.id, new Map());
    dispatcher.busy++;
    dispatcher.begun++;
    await scope.run(() => this.#execute(child)).catch(() => undefined);
    over = true;
    dispatcher.busy--;
    this.#below.delete(child.id);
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
          workflowIdReusePolicy: WorkflowIdReusePolicy.ALLOW_DUPLICATE,
          cancellationType: ChildWorkflowCancellationType.WAIT_CANCELLATION_COMPLETED,
          parentClosePolicy: ParentClosePolicy.REQUEST_CANCEL,
        });
        return;
      } catch (error) {
        // An earlier execution of this run started it, as when the run has been reset.
        if (!(error instanceof Error && error.name === 'WorkflowExecutionAlreadyStartedError')) throw error;
        await sleep(Math.min(500 * 2 ** round, 3_600_000));
      }
    }
  }
}
