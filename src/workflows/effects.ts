import {
  CancellationScope,
  CancelledFailure,
  condition,
  continueAsNew,
  workflowInfo,
} from '@temporalio/workflow';
import type { Effects, LoopState } from '../agent/loop/protocol.js';
import { DEFAULT_POLICIES } from '../agent/policy.js';
import type { Tally } from '../agent/usage.js';
import type { Dispatcher } from './dispatch.js';
import type { WaitRoom } from './wait-room.js';

export interface Progress {
  step: number;
  usage: Tally;
}

/**
 * A worker that has not cached a run must replay its history within one workflow task of ten seconds, or
 * start over. Replay takes some milliseconds for each activity, and Temporal's own threshold allows 2,000.
 */
const ACTIVITIES_PER_EXECUTION = 300;

/** The loop's effects as Temporal activities, signals and continue-as-new. */
export function temporalEffects(dispatcher: Dispatcher, room: WaitRoom, progress: Progress): Effects {
  let stepStart: LoopState;

  const checkCancelled = () => {
    if (CancellationScope.current().consideredCancelled) throw new CancelledFailure('The run was cancelled');
  };
  const isLong = () => dispatcher.begun >= ACTIVITIES_PER_EXECUTION || workflowInfo().continueAsNewSuggested;
  const rollOver = () => {
    checkCancelled();
    return continueAsNew({ agent: dispatcher.agent, store: dispatcher.store, resume: stepStart });
  };
  // Only signals without effect can swell the history of a run that waits. It then starts its step over
  // in a new execution, which costs nothing, since all that the step has done so far is recorded.
  const flooded = () => isLong() && room.refused > 0 && room.drained && dispatcher.busy === 0;

  return {
    async checkpoint(state) {
      stepStart = state;
      room.forgetAsked();
      Object.assign(progress, { step: state.step, usage: state.usage });
      checkCancelled();
      if (!isLong()) return;
      await condition(() => room.drained);
      await rollOver();
    },

    progress(usage) {
      progress.usage = usage;
    },

    model({ step, head, unused, policy }) {
      const full = { ...DEFAULT_POLICIES.model, ...policy };
      return dispatcher.work('perdure.model', { step, head, unused }, full, { summary: `Step ${step}` });
    },

    call(ref, { tool, local, taskQueue, policy }) {
      checkCancelled();
      const full = { ...DEFAULT_POLICIES[local ? 'local' : 'tool'], ...policy };
      return dispatcher
        .work('perdure.tool', ref, full, { summary: tool, local, taskQueue })
        .finally(() => room.forgetAsked(ref.index));
    },

    async wait(ref, abandoned) {
      checkCancelled();
      const resolution = await room.wait(ref, () => abandoned() || flooded());
      return resolution ?? (abandoned() ? undefined : rollOver());
    },
  };
}
