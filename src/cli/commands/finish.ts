import type { Command } from 'commander';
import { hasEnded } from '../../agent/types/waits.js';
import { addConnectionFlags, JSON_FLAG, TIMEOUT_FLAG, type TimeoutFlags } from '../flags/common.js';
import { sendConversationRequest } from '../follow/conversation-request.js';

export function register(program: Command): void {
  const command = program
    .command('finish')
    .description('complete it, once its messages are answered')
    .argument('<run>', "the conversation's id")
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG)
    .action(finish);
  addConnectionFlags(command);
}

function finish(id: string, flags: TimeoutFlags): Promise<void> {
  return sendConversationRequest(id, flags, async (run, startTimeout) => {
    await run.finish();
    // An error or a timeout here is ignored, because the status below says what became of the run.
    await run.result({ signal: startTimeout() }).catch(() => undefined);
    const { state, error } = await run.status();
    if (state === 'completed') return { status: 'applied', message: `Applied: run ${id} has completed.` };
    if (hasEnded(state))
      return { status: 'closed', message: `Run "${id}" has ended (${state}): ${error?.message}` };
    const message = `Queued: Temporal has the request, and run ${id} completes once its messages are answered.`;
    return { status: 'queued', message };
  });
}
