import type { RunDiff } from '../../client.js';
import { count, indent } from '../display/layout.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import type { Paint } from '../display/streams.js';
import { describeMessage, describeSections } from './show/run-report.js';

type Side = 'ours' | 'theirs';

export function describeDiff(
  { inputs, shared, parting }: RunDiff,
  ids: Record<Side, string>,
  paint: Paint,
): string {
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
  if (!parting) return [...sections, `The runs have the same ${count(shared, 'message')}.`].join('\n\n');

  const messages = sides((side) => {
    const message = parting[side];
    return message ? `\n${indent(describeMessage(message, paint))}` : ' has no more';
  });
  const title = `The runs share ${count(shared, 'message')}, and part at step ${parting.step}`;
  return [...sections, ...describeSections({ [title]: messages }, paint)].join('\n\n');
}
