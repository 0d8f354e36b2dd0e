/** What a timeline is made of. A row is never changed: it is replaced. */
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
  /** The key of the row that it comes under. Empty at the top. */
  parent: string;
};

/** One run of the tree. */
export interface TreeRun {
  agent: string;
  /** The key of the call that started it. */
  under: string;
  /** The key of its latest attempt. */
  attempt?: string;
}

export interface Timeline {
  runId: string;
  /** Of the last event that it holds. */
  offset: number;
  rows: ReadonlyMap<string, TimelineRow>;
  lanes: ReadonlyMap<string, TreeRun>;
}

export interface TimelineLine {
  row: TimelineRow;
  /** How many sub-agents down it is. */
  depth: number;
}

export const rowKey = (runId: string, kind: RowBody['kind'], id: string | number) =>
  JSON.stringify([runId, kind, id]);

/** The rows in reading order: a step's under it, and a sub-agent's under the call that started it. */
export function linesOf({ rows }: Timeline): TimelineLine[] {
  const under = new Map<string, TimelineRow[]>();
  for (const row of rows.values()) if (!under.get(row.parent)?.push(row)) under.set(row.parent, [row]);
  const lines: TimelineLine[] = [];
  function add(parent: string, depth: number): void {
    for (const row of under.get(parent) ?? []) {
      lines.push({ row, depth });
      add(row.key, row.kind === 'call' ? depth + 1 : depth);
    }
  }
  add('', 0);
  return lines;
}
