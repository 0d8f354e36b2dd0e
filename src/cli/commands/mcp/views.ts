/** Views of runs, waits and steps that are small enough for an assistant's context. */
import { textOf } from '../../../agent/types/messages.js';
import { clip } from '../../../agent/types/text.js';
import type { Wait } from '../../../agent/types/waits.js';
import type { RunStatus, RunSummary, Step } from '../../../client.js';

const OUTPUT_BYTES = 32_000;
const PAGE_BYTES = 32_000;
const WAIT_FIELD_BYTES = 4000;
const STEP_FIELD_BYTES = 1000;
const CALLS_PER_STEP = 12;

/**
 * Returns the value if it fits. Otherwise it returns `{ truncated, bytes }`: the start of the value, and its full
 * size.
 */
export function truncate(value: unknown, maxBytes: number): unknown {
  const text = typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
  const bytes = Buffer.byteLength(text);
  return bytes <= maxBytes ? value : { truncated: clip(text, maxBytes), bytes };
}

/** Returns as many items as fit on a page, and always at least one. */
function takeWithinPageSize<Item>(items: readonly Item[]): Item[] {
  let bytes = 0;
  return items.filter((item, index) => {
    bytes += Buffer.byteLength(JSON.stringify(item));
    return index === 0 || bytes <= PAGE_BYTES;
  });
}

export function pageOf<Item>(items: Item[], limit: number, cursorOf: (item: Item) => string | number) {
  const shown = takeWithinPageSize(items);
  const last = shown.length < items.length || items.length === limit ? shown.at(-1) : undefined;
  return { items: shown, next: last === undefined ? undefined : cursorOf(last) };
}

export function runView(run: RunSummary) {
  const { id, agent, state, step, startedAt, endedAt, parent, conversation, error, compensation } = run;
  const metadata = truncate(run.metadata, STEP_FIELD_BYTES);
  return {
    runId: id,
    agent,
    state,
    step,
    startedAt,
    endedAt,
    parent,
    conversation,
    metadata,
    error,
    compensation,
  };
}

export function statusView(status: RunStatus) {
  const waits = takeWithinPageSize(status.waits.map(waitView));
  return {
    ...runView(status),
    usage: status.usage,
    output: truncate(status.output, OUTPUT_BYTES),
    waits,
    waitsLeftOut: status.waits.length - waits.length || undefined,
    hint: hintFor(status),
  };
}

function hintFor({ state, waits, step }: RunStatus): string | undefined {
  if (waits.some(({ tenant }) => tenant !== undefined))
    return 'The run is paused at the budget of its tenant, which no decision can raise. The user can raise it with "perdure budget set".';
  if (waits.length)
    return 'The run needs a decision. Show the user its waits, which they can decide with "perdure waits -i". Then follow it with show_run.';
  if (state !== 'running') return undefined;
  const idle = step === 0 ? ' It has taken no step yet. If that lasts, no worker serves this agent.' : '';
  return `The run goes on. Do not start it again, but follow it with show_run and waitSeconds.${idle}`;
}

export function waitView({ id, args, schema, question, reason, summary, quorum, ...rest }: Wait) {
  const fields = Object.entries({ args, schema, question, reason, summary, quorum });
  return {
    waitId: id,
    ...rest,
    ...Object.fromEntries(fields.map(([name, value]) => [name, truncate(value, WAIT_FIELD_BYTES)])),
  };
}

export function stepView({ step, agent, reply, calls }: Step) {
  return {
    step,
    agent,
    text: truncate((reply && textOf(reply.parts)) || undefined, 4 * STEP_FIELD_BYTES),
    calls: calls.slice(0, CALLS_PER_STEP).map(({ tool, args, result, subAgentRun }) => ({
      tool: clip(tool, 100),
      args: truncate(args, STEP_FIELD_BYTES),
      outcome: result?.outcome,
      result: truncate(result?.content, STEP_FIELD_BYTES),
      subAgentRun,
    })),
    callsLeftOut: Math.max(calls.length - CALLS_PER_STEP, 0) || undefined,
  };
}
