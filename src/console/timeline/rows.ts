/** The rows that make up a timeline. A row is never mutated: a change replaces it. */
import type { Json } from '../../agent/types/json.js';
import type { Prompt, ToolOutcome } from '../../agent/types/messages.js';
import type { Usage } from '../../agent/types/usage.js';
import type { Decision, Wait } from '../../agent/types/waits.js';

export interface StepRow {
  kind: 'step';
  step: number;
  agent: string;
  at: string;
  model?: string;
  usage?: Usage;
  latencyMs?: number;
}

export interface AttemptRow {
  kind: 'attempt';
  attempt: number;
  model: string;
  state: 'writing' | 'finished' | 'failed' | 'stopped';
  text: string;
  reasoning: string;
  /** A structured output, while it is being written. */
  draft: string;
  reason?: string;
}

export interface CallRow {
  kind: 'call';
  tool: string;
  state: 'running' | 'stopped' | ToolOutcome;
  args?: Json;
  edited?: boolean;
  recorded?: true;
  content?: Json;
  files?: string[];
  errors: { attempt: number; reason: string }[];
  progress?: string;
  startedAt?: string;
  latencyMs?: number;
  child?: { runId: string; agent: string };
}

export type RowBody =
  | StepRow
  | AttemptRow
  | CallRow
  | { kind: 'wait'; wait: Wait; decision?: Decision }
  | { kind: 'message'; prompt: Prompt; state: 'queued' | 'read' | 'refused' }
  | { kind: 'note'; tone: 'plain' | 'waiting' | 'bad'; text: string; runLink?: string; usage?: Usage }
  /** `output` is missing when it only repeats the text above it. */
  | { kind: 'output'; title: string; output?: Json };

export type TimelineRow<Body extends RowBody = RowBody> = Body & {
  key: string;
  runId: string;
  /** The key of the parent row. It is empty for a top-level row. */
  parent: string;
};

/** What the timeline knows about one run: the run that it shows, or one of that run's sub-agents. */
export interface TreeRun {
  agent: string;
  /** The key of the row of the call that started this run. It is empty for the run that the timeline shows. */
  callKey: string;
  /** The key of the row of the run's latest model attempt. */
  attempt?: string;
}

export interface Timeline {
  runId: string;
  /** The offset of the last event that has been applied. */
  offset: number;
  rows: ReadonlyMap<string, TimelineRow>;
  runs: ReadonlyMap<string, TreeRun>;
}

export interface TimelineLine {
  row: TimelineRow;
  /** How many levels of sub-agents deep the row is. */
  depth: number;
}

export const rowKey = (runId: string, kind: RowBody['kind'], id: string | number) =>
  JSON.stringify([runId, kind, id]);

/**
 * Returns the rows in reading order. A step's rows follow the step, and a sub-agent's rows follow the call
 * that started it.
 */
export function linesOf({ rows }: Timeline): TimelineLine[] {
  const children = new Map<string, TimelineRow[]>();
  for (const row of rows.values()) {
    const siblings = children.get(row.parent);
    if (siblings) siblings.push(row);
    else children.set(row.parent, [row]);
  }
  const lines: TimelineLine[] = [];
  function add(parent: string, depth: number): void {
    for (const row of children.get(parent) ?? []) {
      lines.push({ row, depth });
      add(row.key, row.kind === 'call' ? depth + 1 : depth);
    }
  }
  add('', 0);
  return lines;
}
