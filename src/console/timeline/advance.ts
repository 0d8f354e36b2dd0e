/** Builds a run's timeline from its events. */
import type { EventBody, RunEvent } from '../../agent/types/events.js';
import type { Json } from '../../agent/types/json.js';
import { neededSummary } from '../waits/wording.js';
import type { AttemptRow, CallRow, RowBody, StepRow, TimelineRow, TreeRun } from './rows.js';
import { rowKey, type Timeline } from './rows.js';

export const emptyTimeline = (runId: string): Timeline => ({
  runId,
  offset: 0,
  rows: new Map(),
  runs: new Map(),
});

/**
 * Returns a new timeline with the events applied, which shares the unchanged rows. Events that were already
 * applied are ignored.
 */
export function advance(timeline: Timeline, events: readonly RunEvent[]): Timeline {
  const next = { ...timeline, rows: new Map(timeline.rows), runs: new Map(timeline.runs) };
  for (const event of events) {
    if (event.offset <= next.offset) continue;
    next.offset = event.offset;
    apply(new TimelineEditor({ ...next, event }, next.runId), event);
  }
  return next;
}

function apply(editor: TimelineEditor, event: EventBody): void {
  if (event.type === 'sub-agent') apply(new TimelineEditor(editor, event.runId, event.agent), event.event);
  else
    for (const applyEvent of [applyModelEvent, applyCallEvent, applyWaitOrMessageEvent, applyRunEvent])
      applyEvent(editor, event);
}

function applyModelEvent(editor: TimelineEditor, event: EventBody): void {
  switch (event.type) {
    case 'model-started':
      editor.updateRun({ attempt: editor.attempt(event).key });
      editor.change(editor.step(event.step), { model: event.model });
      break;
    case 'text-delta':
    case 'reasoning-delta':
    case 'output-delta': {
      const row = editor.attempt(event);
      const field = (
        { 'text-delta': 'text', 'reasoning-delta': 'reasoning', 'output-delta': 'draft' } as const
      )[event.type];
      if (row.state !== 'failed') editor.change(row, { [field]: row[field] + event.text });
      break;
    }
    case 'model-discarded':
      editor.change(editor.attempt(event), {
        state: 'failed',
        reason: event.reason,
        text: '',
        reasoning: '',
        draft: '',
      });
      break;
    case 'model-finished':
      editor.change(editor.attempt(event), { state: 'finished', draft: '' });
      editor.change(editor.step(event.step), {
        model: event.model,
        usage: event.usage,
        latencyMs: event.latencyMs,
      });
      break;
    case 'model-consulted':
      editor.add(
        { kind: 'note', tone: 'plain', text: `Consulted ${event.model}`, usage: event.usage },
        event.step,
      );
  }
}

function applyCallEvent(editor: TimelineEditor, event: EventBody): void {
  const { at } = editor.event;
  switch (event.type) {
    case 'tool-started':
      editor.change(editor.call(event), { state: 'running', args: event.args, startedAt: at });
      break;
    case 'tool-progress': {
      const { message, done, total } = event;
      const share = done === undefined ? '' : `${done}${total === undefined ? '' : ` of ${total}`}`;
      editor.change(editor.call(event), { progress: [message, share].filter(Boolean).join(', ') });
      break;
    }
    case 'tool-errored': {
      const row = editor.call(event);
      editor.change(row, { errors: [...row.errors, { attempt: event.attempt, reason: event.reason }] });
      break;
    }
    case 'tool-finished': {
      const row = editor.call(event);
      editor.change(row, {
        state: event.outcome,
        content: event.content,
        args: row.args ?? event.replacedArgs,
        recorded: event.recorded,
        edited: event.replacedArgs !== undefined,
        files: event.files?.map(({ name, mediaType }) => name ?? mediaType),
        latencyMs: row.startedAt === undefined ? undefined : Date.parse(at) - Date.parse(row.startedAt),
      });
      break;
    }
    case 'tool-finished-late':
      editor.add(
        {
          kind: 'output',
          title: `${event.tool} reported after its turn: ${event.outcome}`,
          output: event.content,
        },
        event.step,
      );
      break;
    case 'delegated': {
      const { runId, agent } = event;
      const row = editor.call({ ...event, tool: agent });
      editor.change(row, { child: { runId, agent } });
      new TimelineEditor(editor, runId, agent).updateRun({ callKey: row.key });
      // The sub-agent's first events may have come before its caller's `delegated` event.
      for (const early of editor.rows.values())
        if (early.runId === runId && !early.parent) editor.change(early, { parent: row.key });
    }
  }
}

function applyWaitOrMessageEvent(editor: TimelineEditor, event: EventBody): void {
  const messageKey = 'messageId' in event ? rowKey(editor.runId, 'message', event.messageId ?? '') : '';
  const message = editor.rows.get(messageKey);
  switch (event.type) {
    case 'wait-opened': {
      const { wait } = event;
      new TimelineEditor(editor, wait.runId, wait.agent).add(
        { kind: 'wait', wait },
        wait.step,
        rowKey('', 'wait', wait.id),
      );
      break;
    }
    case 'wait-decided': {
      const row = editor.rows.get(rowKey('', 'wait', event.waitId));
      if (row?.kind === 'wait') editor.change(row, { decision: event.decision });
      break;
    }
    case 'wait-approved':
      addWaitNote(
        editor,
        event.waitId,
        `Approved by ${event.approval.by}. Still needed: ${neededSummary(event.needed)}`,
      );
      break;
    case 'wait-escalated':
      addWaitNote(editor, event.waitId, `Escalated to ${event.groups.join(', ')}`);
      break;
    case 'decision-refused':
      addWaitNote(
        editor,
        event.waitId,
        `A decision${event.by ? ` by ${event.by}` : ''} was refused: ${event.reason}`,
      );
      break;
    case 'message-received':
      editor.add({ kind: 'message', prompt: event.prompt, state: 'queued' }, undefined, messageKey);
      break;
    case 'turn-started':
    case 'message-read':
      if (message?.kind !== 'message' || message.state === 'read') break;
      // Deleting the row and setting it again moves the message to the end, which is where the model reads
      // it.
      editor.rows.delete(messageKey);
      editor.change(message, { state: 'read' });
      break;
    case 'message-refused':
      if (message?.kind === 'message') editor.change(message, { state: 'refused' });
      editor.add({ kind: 'note', tone: 'bad', text: `A message was refused: ${event.reason}` });
  }
}

function addWaitNote(editor: TimelineEditor, waitId: string | undefined, text: string): void {
  const note = editor.add({ kind: 'note', tone: 'waiting', text });
  const parent = rowKey('', 'wait', waitId ?? '');
  if (editor.rows.has(parent)) editor.change(note, { parent });
}

function applyRunEvent(editor: TimelineEditor, event: EventBody): void {
  switch (event.type) {
    case 'run-started':
      editor.updateRun({ agent: event.agent });
      if (event.forkOf)
        editor.add({
          kind: 'note',
          tone: 'plain',
          text: `Forked at step ${event.forkOf.from} of`,
          runLink: event.forkOf.runId,
        });
      break;
    case 'run-retried':
      editor.add({ kind: 'note', tone: 'plain', text: `Retried at step ${event.step}` });
      break;
    case 'compensation-started':
      editor.add({ kind: 'note', tone: 'plain', text: "Undoing the run's calls, the last first" });
      break;
    case 'compensation-ended': {
      const { state, reason } = event;
      const text = `Compensation ${state}${reason ? `: ${reason}` : ''}`;
      editor.add({ kind: 'note', tone: state === 'completed' ? 'plain' : 'bad', text });
      break;
    }
    case 'handed-off':
      editor.add({ kind: 'note', tone: 'plain', text: `Handed off to ${event.agent}` }, event.step);
      editor.updateRun({ agent: event.agent });
      break;
    case 'warning':
      editor.add({ kind: 'note', tone: 'waiting', text: event.message }, event.step);
      break;
    case 'turn-completed':
      addOutput(editor, `Turn ${event.turn} completed`, event.output);
      break;
    case 'run-completed':
      addOutput(editor, editor.run.callKey ? `${editor.run.agent} completed` : 'Completed', event.output);
      break;
    case 'turn-failed':
      markStopped(editor, `Turn ${event.turn} ended (${event.error.code}): ${event.error.message}`);
      break;
    case 'run-failed':
    case 'run-cancelled':
      markStopped(
        editor,
        `${event.type === 'run-failed' ? 'Failed' : 'Cancelled'} (${event.error.code}): ${event.error.message}`,
      );
  }
}

function addOutput(editor: TimelineEditor, title: string, output: Json): void {
  const last = editor.rows.get(editor.run.attempt ?? '');
  const repeats = last?.kind === 'attempt' && last.text === output;
  editor.add({ kind: 'output', title, output: repeats ? undefined : output });
}

/**
 * Marks the running calls and attempts of the run and its sub-agents as stopped, since they will log no end.
 */
function markStopped(editor: TimelineEditor, text: string): void {
  const stoppedRuns = new Set([editor.runId]);
  for (const row of editor.rows.values()) {
    if (!stoppedRuns.has(row.runId)) continue;
    if (row.kind === 'call' && row.child) stoppedRuns.add(row.child.runId);
    if (row.kind === 'call' && row.state === 'running') editor.change(row, { state: 'stopped' });
    if (row.kind === 'attempt' && row.state === 'writing') editor.change(row, { state: 'stopped' });
  }
  editor.add({ kind: 'note', tone: 'bad', text });
}

/** Edits a timeline's rows on behalf of one event of one run in the tree. */
class TimelineEditor {
  readonly rows: Map<string, TimelineRow>;
  readonly runs: Map<string, TreeRun>;
  readonly runId: string;
  readonly event: Pick<RunEvent, 'offset' | 'at'>;

  constructor(
    { rows, runs, event }: Pick<TimelineEditor, 'rows' | 'runs' | 'event'>,
    runId: string,
    agent = '',
  ) {
    this.rows = rows;
    this.runs = runs;
    this.event = event;
    this.runId = runId;
    if (!runs.has(runId)) runs.set(runId, { agent, callKey: '' });
  }

  get run(): TreeRun {
    return this.runs.get(this.runId) as TreeRun;
  }

  updateRun(change: Partial<TreeRun>): void {
    this.runs.set(this.runId, { ...this.run, ...change });
  }

  /** Adds a row at the end of `step`, or at the end of the run if no step is given. */
  add(body: RowBody, step?: number, key = rowKey(this.runId, body.kind, this.event.offset)): TimelineRow {
    const row = { ...body, key, runId: this.runId, parent: step ? this.step(step).key : this.run.callKey };
    this.rows.set(key, row);
    return row;
  }

  change<Changed extends TimelineRow>(row: Changed, change: Partial<Changed>): void {
    this.rows.set(row.key, { ...row, ...change });
  }

  step(step: number): TimelineRow<StepRow> {
    return this.#findOrAdd(step, { kind: 'step', step, agent: this.run.agent, at: this.event.at });
  }

  attempt({
    step,
    attempt,
    model = '',
  }: {
    step: number;
    attempt: number;
    model?: string;
  }): TimelineRow<AttemptRow> {
    const blank = { state: 'writing', text: '', reasoning: '', draft: '' } as const;
    return this.#findOrAdd<AttemptRow>(
      `${step}.${attempt}`,
      { kind: 'attempt', attempt, model, ...blank },
      step,
    );
  }

  call({ step, callId, tool }: { step: number; callId: string; tool: string }): TimelineRow<CallRow> {
    return this.#findOrAdd<CallRow>(callId, { kind: 'call', tool, state: 'running', errors: [] }, step);
  }

  #findOrAdd<Body extends RowBody>(id: string | number, fresh: Body, step?: number): TimelineRow<Body> {
    const key = rowKey(this.runId, fresh.kind, id);
    return (this.rows.get(key) ?? this.add(fresh, step, key)) as RowBody as TimelineRow<Body>;
  }
}
