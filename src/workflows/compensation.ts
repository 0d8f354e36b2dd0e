import { condition, makeContinueAsNewFunc } from '@temporalio/workflow';
import { runCompensation } from '../agent/loop/compensation.js';
import type { Effects } from '../agent/loop/protocol.js';
import { shouldContinueAsNew, type WorkflowInput } from './continue-as-new.js';
import { WORKFLOW_TYPE } from './definitions.js';
import type { Dispatcher } from './dispatch.js';

/** The part of a `RunWorkflow` that a compensation needs. */
interface CompensatingRun {
  readonly dispatcher: Dispatcher;
  readonly input: WorkflowInput;
  readonly drained: boolean;
  readonly progress: { step: number };
}

/**
 * Runs a run's compensation to its end. All of its state is in the store, so continue-as-new carries none, and a flow can
 * go on as `agentRun`. Call it in a scope that cannot be cancelled, since a cancellation is often what has led to it.
 */
export function undoCalls(
  run: CompensatingRun,
  calls: Pick<Effects, 'call' | 'wait' | 'delegate'>,
): Promise<void> {
  const { dispatcher, input, progress } = run;
  return runCompensation({
    ...calls,
    async nextStep() {
      if (shouldContinueAsNew(dispatcher)) {
        await condition(() => run.drained);
        const { agent, store, epoch = 0, logged } = dispatcher;
        await makeContinueAsNewFunc({ workflowType: WORKFLOW_TYPE })({
          agent,
          store,
          parent: input.parent,
          compensate: { number: epoch },
          carried: { logged },
        } satisfies WorkflowInput);
      }
      // Listing the tools may take longer than a local activity should.
      const next = await dispatcher.bookkeeping('perdure.compensate', {}, 'Plan a compensation', {
        large: true,
      });
      if ('step' in next) progress.step = next.step;
      return next;
    },
  });
}
