import { condition } from '@temporalio/workflow';
import { afterReply, beforeRequest } from '../agent/loop/limits.js';
import type { Effects, LoopState } from '../agent/loop/protocol.js';
import { DEFAULT_POLICIES } from '../agent/types/policies.js';
import { callEffects } from './call-effects.js';
import { enforceLegacyLimit } from './compat.js';
import type { CarriedState } from './continue-as-new.js';
import { continueAsNew, shouldContinueAsNew } from './continue-as-new.js';
import { checkCancelled } from './dispatch.js';
import type { RunWorkflow } from './run-workflow.js';

/** Implements the loop's effects with Temporal's activities, signals, child workflows and continue-as-new. */
export function temporalEffects(run: RunWorkflow, carried: () => CarriedState): Effects {
  const { dispatcher, pendingWaits, inbox, progress } = run;
  const calls = callEffects(run);
  let stepStart: LoopState;
  // Signals and reminders make the history of a waiting run grow. The run then restarts its step in a new execution. No
  // work is repeated, because everything that the step has done so far is in the store.
  const shouldRestartStep = () =>
    shouldContinueAsNew(dispatcher) &&
    pendingWaits.idleEvents + inbox.stored > 0 &&
    run.drained &&
    dispatcher.inFlight === 0 &&
    pendingWaits.noCallResuming;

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

    async model({ step, head, unused, policy, lane: throttleQueue, limits, usage }) {
      enforceLegacyLimit(beforeRequest(limits, usage));
      const fullPolicy = { ...DEFAULT_POLICIES.model, ...policy };
      const stepResult = await dispatcher.work('perdure.model', { step, head, unused }, fullPolicy, {
        summary: `Step ${step}`,
        throttleQueue,
      });
      if ('paused' in stepResult || stepResult.failure) return stepResult;
      const toRun = stepResult.calls?.filter((call) => !call.output && !call.settled).length ?? 0;
      enforceLegacyLimit(afterReply(toRun)(limits, stepResult.usage));
      return stepResult;
    },

    async wait(ref, abandoned) {
      const resolution = await calls.wait(ref, () => abandoned() || shouldRestartStep());
      return resolution ?? (abandoned() ? undefined : continueAsNew(run, stepStart, carried()));
    },
  };
}
