import { textOf } from '../../agent/types/messages.js';
import type { Step } from '../../client.js';
import { preview } from './messages.js';
import { describeMetadata } from './runs.js';
import { formatTable } from './table.js';

const PREVIEW_BYTES = 60;

/** Formats steps as a table, with a row for the model's text at each step and a row for each call. */
export function formatStepTable(steps: Step[]): string {
  const rows = steps.flatMap(({ step, agent, inherited, reply, calls, metadata }) => {
    const text = textOf(reply?.parts ?? []);
    const said = text ? [{ id: '-', what: `said ${preview(text, 2 * PREVIEW_BYTES)}` }] : [];
    const parts = [...said, ...calls.map((call) => ({ id: call.id, what: describeCall(call) }))];
    if (parts.length === 0) parts.push({ id: '-', what: reply ? 'said nothing' : 'no reply' });
    if (metadata) parts.push({ id: '-', what: `labelled ${describeMetadata(metadata)}` });
    return parts.map((part) => ({ ...part, agent, step: inherited ? `${step} (inherited)` : step }));
  });
  return formatTable(rows, {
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
