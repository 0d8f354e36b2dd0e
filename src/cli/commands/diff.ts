import type { Command } from 'commander';
import type { RunDiff } from '../../client.js';
import { withDirectClient } from '../connection.js';
import { pluralize } from '../display/format.js';
import { describeSections, indent } from '../display/layout.js';
import { describeMessage } from '../display/messages.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { type Paint, paintFor, print, printJson } from '../display/streams.js';
import { addConnectionFlags, type CommonFlags, JSON_FLAG } from '../flags/common.js';

type Side = 'ours' | 'theirs';

export function register(program: Command): void {
  const command = program
    .command('diff')
    .description('show where two runs part')
    .argument('<a>', "a run's id")
    .argument('<b>', "another run's id")
    .option(...JSON_FLAG)
    .action(diff);
  addConnectionFlags(command);
}

async function diff(ours: string, theirs: string, flags: CommonFlags): Promise<void> {
  const found = await withDirectClient(flags, (client) => client.run(ours).diff(theirs));
  if (flags.json) await printJson(found);
  else await print(describeDiff(found, { ours, theirs }, paintFor(process.stdout)));
}

function describeDiff({ inputs, shared, parting }: RunDiff, ids: Record<Side, string>, paint: Paint): string {
  const sides = (describe: (side: Side) => string) =>
    [
      `${paint('red', `- ${safeLine(ids.ours)}`)}${describe('ours')}`,
      `${paint('green', `+ ${safeLine(ids.theirs)}`)}${describe('theirs')}`,
    ].join('\n');
  const differing = inputs.map((input) => {
    const values = sides((side) => `: ${input[side] === undefined ? 'not set' : safeJson(input[side])}`);
    return `${safeLine(input.name)}\n${indent(values)}`;
  });
  const sections = describeSections({ 'Started with': differing.join('\n') }, paint);
  if (!parting) return [...sections, `The runs have the same ${pluralize(shared, 'message')}.`].join('\n\n');

  const messages = sides((side) => {
    const message = parting[side];
    return message ? `\n${indent(describeMessage(message, paint))}` : ' has no more';
  });
  const title = `The runs share ${pluralize(shared, 'message')}, and part at step ${parting.step}`;
  return [...sections, ...describeSections({ [title]: messages }, paint)].join('\n\n');
}
