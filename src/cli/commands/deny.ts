import type { Command } from 'commander';
import { addConnectionFlags } from '../flags/common.js';
import { addDecisionCommand, type DecisionFlags, decideWait, findNamedWait } from '../waits/decide.js';

export function register(program: Command): void {
  const command = addDecisionCommand(program, {
    name: 'deny',
    description: 'refuse a waiting call',
    noteHelp: 'why; the model is told this',
  });
  addConnectionFlags(command).action(deny);
}

async function deny(ids: string[], flags: DecisionFlags): Promise<void> {
  await decideWait(await findNamedWait(ids, flags), { approved: false }, flags);
}
