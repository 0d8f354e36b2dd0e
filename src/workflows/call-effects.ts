import type { Effects } from '../agent/loop/protocol.js';
import { DEFAULT_POLICIES } from '../agent/types/policies.js';
import type { ChildRuns } from './child-runs.js';
import { checkCancelled, type Dispatcher } from './dispatch.js';
import type { PendingWaits } from './waits/pending-waits.js';

/** The effects that a tool call needs. Agents, flows and compensations share them. */
export function callEffects({
  dispatcher,
  pendingWaits,
  childRuns,
}: {
  dispatcher: Dispatcher;
  pendingWaits: PendingWaits;
  childRuns: ChildRuns;
}): Pick<Effects, 'call' | 'wait' | 'delegate'> {
  return {
    call(ref, { tool, local, taskQueue, lane: throttleQueue, policy }) {
      checkCancelled();
      const fullPolicy = { ...DEFAULT_POLICIES[local ? 'local' : 'tool'], ...policy };
      return dispatcher
        .work('perdure.tool', ref, fullPolicy, { summary: tool, local, taskQueue, throttleQueue })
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
