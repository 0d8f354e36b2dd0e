import type { Command } from 'commander';
import { addConnectionFlags, JSON_FLAG, TIMEOUT_FLAG, type TimeoutFlags } from '../flags/common.js';
import { sendConversationRequest } from '../follow/conversation-request.js';
import { TurnWatcher } from '../follow/turn-watcher.js';

export function register(program: Command): void {
  const command = program
    .command('interrupt')
    .description('stop the turn that is under way')
    .argument('<run>', "the conversation's id")
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG)
    .action(interrupt);
  addConnectionFlags(command);
}

function interrupt(id: string, flags: TimeoutFlags): Promise<void> {
  return sendConversationRequest(id, flags, async (run, startTimeout) => {
    const turn = await run.interrupt();
    if (turn === undefined) return { status: 'closed', message: `Run "${id}" has no turn under way.` };
    const watcher = new TurnWatcher({ turn });
    const signal = startTimeout();
    try {
      for await (const event of run.events({ signal })) {
        watcher.observe(event);
        if (watcher.isOver) break;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
      const message = `Queued: Temporal has the request, and turn ${turn} ends when a worker has wound it up.`;
      return { status: 'queued', turn, message };
    }
    return watcher.end?.type === 'turn-failed' && watcher.end.error.code === 'interrupted'
      ? { status: 'applied', turn, message: `Applied: turn ${turn} of run ${id} is interrupted.` }
      : {
          status: 'closed',
          turn,
          message: `Turn ${turn} of run "${id}" ended before it could be interrupted.`,
        };
  });
}
