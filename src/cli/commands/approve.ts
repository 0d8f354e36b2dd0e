import type { Command } from 'commander';
import { addConnectionFlags } from '../flags/common.js';
import { readJson } from '../input/arguments.js';
import { checkReplacementArgs } from '../waits/answers.js';
import { addDecisionCommand, type DecisionFlags, decideWait, findNamedWait } from '../waits/decide.js';

interface ApproveFlags extends DecisionFlags {
  args?: string;
  always?: boolean;
}

export function register(program: Command): void {
  const command = addDecisionCommand(program, {
    name: 'approve',
    description: 'let a waiting call run, or grant more budget',
  })
    .option('--args <json>', "arguments in place of the model's, as JSON or @file")
    .option('--always', "also approve this tool's other calls in the same run")
    .action(approve);
  addConnectionFlags(command);
}

async function approve(ids: string[], flags: ApproveFlags): Promise<void> {
  const args =
    flags.args === undefined
      ? undefined
      : checkReplacementArgs('--args', await readJson('--args', flags.args));
  await decideWait(await findNamedWait(ids, flags), { approved: true, args, always: flags.always }, flags);
}
