import { condition, makeContinueAsNewFunc } from '@temporalio/workflow';
import { runLoop } from '../agent/loop/loop.js';
import type { Ending, LoopState } from '../agent/loop/protocol.js';
import { converse } from './conversation.js';
import type { AgentRunInput, AgentRunResult } from './definitions.js';
import { checkCancelled } from './dispatch.js';
import { temporalEffects } from './effects.js';
import { type Envelope, Frame } from './run-workflow.js';

/** A flow cannot continue as new, so its history may be long, and take a while to replay. */
const FLOW_TASK_TIMEOUT = '60s';

/** One run of an agent. The workflow's id is the run's id. */
export function agentRun(input: AgentRunInput): Promise<AgentRunResult> {
  const frame = new Frame(input);
  return frame.run(({ state, conversation, flow }) => {
    if (flow) return becomeFlow(frame, flow.ref);
    return conversation ? converse(frame, state) : answer(frame, state);
  });
}

/** Runs the loop to an output, and on to another if a message has come too late for that one. */
function answer(frame: Frame, start: LoopState): Promise<Ending> {
  const mail = () => frame.envelope.carried?.mail || frame.mailbox.stored > 0 || undefined;
  return frame.guard(start, async () => {
    for (let state = start; ; ) {
      const end = await runLoop(
        state,
        temporalEffects(frame, () => ({ mail: mail() })),
      );
      if (!frame.mailbox.drained) await condition(() => frame.mailbox.drained);
      if (!mail()) return end;
      const input = { ended: { step: end.output.step, end }, now: Date.now() };
      const next = await frame.dispatcher.bookkeeping('perdure.turn', input, 'Look for late messages');
      if (!next.state) return end;
      state = { ...next.state, deadline: start.deadline };
    }
  });
}

/** Only a worker knows that a name is a flow's, so whoever starts a run need not. */
async function becomeFlow(frame: Frame, ref: string): Promise<never> {
  const { agent, store } = frame.dispatcher;
  await condition(() => frame.drained);
  checkCancelled();
  const next: Envelope = { agent, store, ref, parent: frame.envelope.parent };
  return makeContinueAsNewFunc({ workflowType: agent, workflowTaskTimeout: FLOW_TASK_TIMEOUT })(next);
}
