import { condition } from '@temporalio/workflow';
import { afterReply, beforeRequest } from '../agent/loop/limits.js';
import type { Effects, LoopState } from '../agent/loop/protocol.js';
import { DEFAULT_POLICIES } from '../agent/types/policies.js';
import { enforceLegacyLimit } from './compat.js';
import type { CarriedState } from './continue-as-new.js';
import { continueAsNew, shouldContinueAsNew } from './continue-as-new.js';
import { checkCancelled } from './dispatch.js';
import type { RunWorkflow } from './run-workflow.js';

/** What a call needs, in an agent's run or a flow's. */
export function callEffects({
  dispatcher,
  pendingWaits,
  childRuns,
}: RunWorkflow): Pick<Effects, 'call' | 'wait' | 'delegate'> {
  return {
    call(ref, { tool, local, taskQueue, lane, policy }) {
      checkCancelled();
      const full = { ...DEFAULT_POLICIES[local ? 'local' : 'tool'], ...policy };
      return dispatcher
        .work('perdure.tool', ref, full, { summary: tool, local, taskQueue, lane })
        .finally(() => pendingWaits.removeInlineWaits(ref));
    },

    wait(ref, abandoned) {
      checkCancelled();
      return dispatcher.recheckQueuesAfter(pendingWaits.wait(ref, abandoned));
    },

    delegate(child, abandoned) {
      checkCancelled();
      return dispatcher.recheckQueuesAfter(childRuns.delegate(child, abandoned));
    },
  };
}

/** The loop's effects as Temporal activities, signals, child workflows and continue-as-new. */
export function temporalEffects(run: RunWorkflow, carried: () => CarriedState): Effects {
  const { dispatcher, pendingWaits, inbox, progress } = run;
  const calls = callEffects(run);
  let stepStart: LoopState;
  // Signals and reminders can swell the history of a run that waits. It then starts its step over in a
  // new execution, which costs nothing, since all that the step has done so far is recorded.
  const flooded = () =>
    shouldContinueAsNew(dispatcher) &&
    pendingWaits.noise + inbox.stored > 0 &&
    run.drained &&
    dispatcher.busy === 0 &&
    pendingWaits.still;

  return {
    ...calls,

    async checkpoint(state) {
      stepStart = state;
      pendingWaits.removeInlineWaits();
      Object.assign(progress, { step: state.step, usage: state.usage });
      checkCancelled();
      if (!shouldContinueAsNew(dispatcher)) return;
      await condition(() => run.drained);
      await continueAsNew(run, state, carried());
    },

    progress(usage) {
      progress.usage = usage;
    },

    async model({ step, head, unused, policy, lane, limits, usage }) {
      enforceLegacyLimit(beforeRequest(limits, usage));
      const full = { ...DEFAULT_POLICIES.model, ...policy };
      const verdict = await dispatcher.work('perdure.model', { step, head, unused }, full, {
        summary: `Step ${step}`,
        lane,
      });
      if ('paused' in verdict || verdict.failure) return verdict;
      const toRun = verdict.calls?.filter((call) => !call.output && !call.settled).length ?? 0;
      enforceLegacyLimit(afterReply(toRun)(limits, verdict.usage));
      return verdict;
    },

    async wait(ref, abandoned) {
      const resolution = await calls.wait(ref, () => abandoned() || flooded());
      return resolution ?? (abandoned() ? undefined : continueAsNew(run, stepStart, carried()));
    },
  };
}
