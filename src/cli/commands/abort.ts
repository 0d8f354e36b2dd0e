import type { Command } from 'commander';
import { addConnectionFlags } from '../flags/common.js';
import { addDecisionCommand, type DecisionFlags, decideWait, findNamedWait } from '../waits/decide.js';

export function register(program: Command): void {
  const command = addDecisionCommand(program, {
    name: 'abort',
    description: 'answer a wait by ending its run, or its turn',
  });
  addConnectionFlags(command).action(abort);
}

async function abort(ids: string[], flags: DecisionFlags): Promise<void> {
  await decideWait(await findNamedWait(ids, flags), { abort: true }, flags);
}
