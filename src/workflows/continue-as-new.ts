/**
 * Keeps a run's history within Temporal's limits.
 *
 * An agent's run continues as new between steps, between turns, and while it only waits. It cannot do so while a call
 * or a sub-agent is in progress, because Temporal would cancel them, and a flow never can. If such a history keeps
 * growing, the run fails with `HISTORY_FULL` before Temporal would terminate it. A retry then starts a new history.
 */
import { makeContinueAsNewFunc, workflowInfo } from '@temporalio/workflow';
import type { LoopState } from '../agent/loop/protocol.js';
import type { Failure } from '../agent/types/errors.js';
import type { OpenRunInput } from './activity-types.js';
import { isPatched, type OpenFlags } from './compat.js';
import type { TemporalPriority } from './definitions.js';
import { checkCancelled, type Dispatcher } from './dispatch.js';

/** The fields that Perdure's client, a parent run or the previous execution adds to a workflow's input. */
export interface WorkflowInput extends Pick<OpenRunInput, 'ref' | 'retry' | 'compensate'> {
  agent?: string;
  store?: string;
  /** For a sub-agent: the id of the run that started it. */
  parent?: string;
  /** After continue-as-new: the loop's state at the start of the step to go on from. */
  resume?: LoopState;
  carried?: CarriedState;
}

/** What continue-as-new carries beside the loop's state. */
export interface CarriedState extends OpenFlags {
  priority?: TemporalPriority;
  /** The run's epoch. See `RunScoped`. */
  retries?: number;
  /** See `RunScoped`. */
  logged?: number;
  conversation?: true;
  /** No turn is in progress, and `resume` is where the last turn stopped. */
  idle?: true;
  /** The conversation has received the `finish` signal. */
  finishing?: true;
  /** The number of the current turn, if that turn has been interrupted. */
  interrupted?: number;
  /** The run has been sent a message. */
  mail?: true;
}

/**
 * A worker that has not cached a run must replay its history within one workflow task of ten seconds, or start over.
 * Replay takes some milliseconds for each activity, and Temporal's own suggestion would allow 2,000 of them.
 */
const ACTIVITIES_PER_EXECUTION = 300;

/** Temporal terminates a workflow at 51,200 events or 50 MiB. The difference leaves room to end the run cleanly. */
const FULL = { events: 45_000, bytes: 45 * 2 ** 20 };

export const HISTORY_FULL: Failure = {
  code: 'limit_exceeded',
  message:
    "Signals or waits have filled the run's history to 45,000 events or 45 MiB, at a time when it could not " +
    'continue as new. Nothing is lost. Retry the run, and it goes on with an empty history.',
};

export function shouldContinueAsNew(dispatcher: Dispatcher): boolean {
  return dispatcher.started >= ACTIVITIES_PER_EXECUTION || workflowInfo().continueAsNewSuggested;
}

export function isHistoryFull(): boolean {
  const { historyLength, historySize } = workflowInfo();
  return (historyLength > FULL.events || historySize > FULL.bytes) && isPatched('stopAtFullHistory');
}

/** Whether the run is pinned to a deployment version that new runs no longer get. */
export function isOutdated(): boolean {
  return workflowInfo().targetWorkerDeploymentVersionChanged;
}

/** Goes on in a new execution. Every signal must be in the store by now, or it would be lost. */
export function continueAsNew(
  { dispatcher, input }: { dispatcher: Dispatcher; input: WorkflowInput },
  resume: LoopState,
  carried: CarriedState,
): Promise<never> {
  checkCancelled();
  const { agent, store, priority, epoch, logged } = dispatcher;
  // A pinned conversation would keep its version alive for months, so it upgrades, but only between turns.
  const initialVersioningBehavior = carried.idle && isOutdated() ? 'AUTO_UPGRADE' : undefined;
  return makeContinueAsNewFunc({ initialVersioningBehavior })({
    agent,
    store,
    parent: input.parent,
    resume,
    carried: { ...carried, priority, retries: epoch, logged, ordered: true },
  } satisfies WorkflowInput);
}
