import { makeContinueAsNewFunc, workflowInfo } from '@temporalio/workflow';
import type { LoopState } from '../agent/loop/protocol.js';
import { checkCancelled } from './dispatch.js';
import type { CarriedState, RunWorkflow, WorkflowInput } from './run-workflow.js';

/**
 * A worker that has not cached a run must replay its history within one workflow task of ten seconds, or
 * start over. Replay takes some milliseconds for each activity, and Temporal's own threshold allows 2,000.
 */
const ACTIVITIES_PER_EXECUTION = 300;

export function shouldContinueAsNew({ dispatcher }: RunWorkflow): boolean {
  return dispatcher.begun >= ACTIVITIES_PER_EXECUTION || workflowInfo().continueAsNewSuggested;
}

/** Whether the run is pinned to a deployment version that new runs no longer get. */
export function isOutdated(): boolean {
  return workflowInfo().targetWorkerDeploymentVersionChanged;
}

/** Goes on in a new execution. The frame must be drained. */
export function continueAsNew(
  { dispatcher, input: envelope }: RunWorkflow,
  resume: LoopState,
  carried: CarriedState,
): Promise<never> {
  checkCancelled();
  const { agent, store, priority, retries } = dispatcher;
  // A pinned conversation would hold its version for months, so it is let go between turns, and only then.
  const initialVersioningBehavior = carried.idle && isOutdated() ? 'AUTO_UPGRADE' : undefined;
  return makeContinueAsNewFunc({ initialVersioningBehavior })({
    agent,
    store,
    parent: envelope.parent,
    resume,
    carried: { ...carried, priority, retries, ordered: true },
  } satisfies WorkflowInput);
}
