import type { Step } from '../../client.js';
import { preview, textOf } from './messages.js';
import { describeLabels } from './runs.js';
import { tableOf } from './table.js';

const PREVIEW_BYTES = 60;

/** A row for what the model said at each step, and one for each call. */
export function stepTable(steps: Step[]): string {
  const rows = steps.flatMap(({ step, agent, inherited, reply, calls, metadata }) => {
    const text = textOf(reply?.parts ?? []);
    const said = text ? [{ id: '-', what: `said ${preview(text, 2 * PREVIEW_BYTES)}` }] : [];
    const parts = [...said, ...calls.map((call) => ({ id: call.id, what: describeCall(call) }))];
    if (parts.length === 0) parts.push({ id: '-', what: reply ? 'said nothing' : 'no reply' });
    if (metadata) parts.push({ id: '-', what: `labelled ${describeLabels(metadata)}` });
    return parts.map((part) => ({ ...part, agent, step: inherited ? `${step} (inherited)` : step }));
  });
  return tableOf(rows, {
    STEP: ({ step }) => step,
    AGENT: ({ agent }) => agent,
    CALL: ({ id }) => id,
    WHAT: ({ what }) => what,
  });
}

function describeCall({ tool, args, result, subAgentRun }: Step['calls'][number]): string {
  const outcome = !result || result.outcome === 'success' ? '' : `(${result.outcome}) `;
  const gave = result ? `${outcome}${preview(result.content, PREVIEW_BYTES)}` : 'no result';
  return `${tool} ${preview(args, PREVIEW_BYTES)} → ${gave}${subAgentRun ? ` (run ${subAgentRun})` : ''}`;
}
