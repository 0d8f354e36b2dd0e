import { condition, makeContinueAsNewFunc } from '@temporalio/workflow';
import { runLoop } from '../agent/loop/loop.js';
import type { Ending, LoopState } from '../agent/loop/protocol.js';
import type { WorkflowInput } from './continue-as-new.js';
import { runConversation } from './conversation.js';
import type { AgentRunInput, AgentRunResult } from './definitions.js';
import { checkCancelled } from './dispatch.js';
import { temporalEffects } from './effects.js';
import { RunWorkflow } from './run-workflow.js';

/** A flow cannot continue as new, so its history may be long, and take a while to replay. */
const FLOW_TASK_TIMEOUT = '60s';

/** One run of an agent. The workflow's id is the run's id. */
export function agentRun(input: AgentRunInput): Promise<AgentRunResult> {
  const run = new RunWorkflow(input);
  return run.run(({ state, conversation, flow }) => {
    if (flow) return continueAsFlow(run, flow.ref);
    return conversation ? runConversation(run, state) : runToOutput(run, state);
  });
}

/** Runs the loop until it has an output. If a message arrived too late for that output, the loop continues. */
function runToOutput(run: RunWorkflow, start: LoopState): Promise<Ending> {
  const hasMessages = () => run.input.carried?.mail || run.inbox.stored > 0 || undefined;
  return run.guard(start, async () => {
    for (let state = start; ; ) {
      const end = await runLoop(
        state,
        temporalEffects(run, () => ({ mail: hasMessages() })),
      );
      if (!run.inbox.drained) await condition(() => run.inbox.drained);
      if (!hasMessages()) return end;
      const input = { ended: { step: end.output.step, end }, now: Date.now() };
      const next = await run.dispatcher.bookkeeping('perdure.turn', input, 'Look for late messages');
      if (!next.state) return end;
      state = { ...next.state, deadline: start.deadline };
    }
  });
}

/**
 * Continues as the flow's own workflow type. Every run starts as `agentRun`, so that a client need not know which names
 * are flows.
 */
async function continueAsFlow(run: RunWorkflow, ref: string): Promise<never> {
  const { agent, store } = run.dispatcher;
  await condition(() => run.drained);
  checkCancelled();
  const next: WorkflowInput = { agent, store, ref, parent: run.input.parent };
  return makeContinueAsNewFunc({ workflowType: agent, workflowTaskTimeout: FLOW_TASK_TIMEOUT })(next);
}
