/** Folds a run's events into its timeline. */
import type { EventBody, RunEvent } from '../../agent/types/events.js';
import type { Json } from '../../agent/types/json.js';
import type { AttemptRow, CallRow, RowBody, StepRow, TimelineRow, TreeRun } from './rows.js';
import { rowKey, type Timeline } from './rows.js';

export const emptyTimeline = (runId: string): Timeline => ({
  runId,
  offset: 0,
  rows: new Map(),
  lanes: new Map(),
});

/** Leaves `timeline` as it is, and shares the rows that have not changed. Events that it has already are ignored. */
export function advance(timeline: Timeline, events: readonly RunEvent[]): Timeline {
  const next = { ...timeline, rows: new Map(timeline.rows), lanes: new Map(timeline.lanes) };
  for (const event of events) {
    if (event.offset <= next.offset) continue;
    next.offset = event.offset;
    apply(new TimelineEditor({ ...next, event }, next.runId), event);
  }
  return next;
}

function apply(draft: TimelineEditor, event: EventBody): void {
  if (event.type === 'sub-agent') apply(new TimelineEditor(draft, event.runId, event.agent), event.event);
  else for (const part of [applyToModel, applyToCall, applyToPeople, applyToRun]) part(draft, event);
}

function applyToModel(draft: TimelineEditor, event: EventBody): void {
  switch (event.type) {
    case 'model-started':
      draft.setLane({ attempt: draft.attempt(event).key });
      draft.change(draft.step(event.step), { model: event.model });
      break;
    case 'text-delta':
    case 'reasoning-delta':
    case 'output-delta': {
      const row = draft.attempt(event);
      const field = (
        { 'text-delta': 'text', 'reasoning-delta': 'reasoning', 'output-delta': 'draft' } as const
      )[event.type];
      if (row.state !== 'failed') draft.change(row, { [field]: row[field] + event.text });
      break;
    }
    case 'model-discarded':
      draft.change(draft.attempt(event), {
        state: 'failed',
        reason: event.reason,
        text: '',
        reasoning: '',
        draft: '',
      });
      break;
    case 'model-finished':
      draft.change(draft.attempt(event), { state: 'finished', draft: '' });
      draft.change(draft.step(event.step), {
        model: event.model,
        usage: event.usage,
        latencyMs: event.latencyMs,
      });
      break;
    case 'model-consulted':
      draft.add(
        { kind: 'note', tone: 'plain', text: `Consulted ${event.model}`, usage: event.usage },
        event.step,
      );
  }
}

function applyToCall(draft: TimelineEditor, event: EventBody): void {
  const { at } = draft.event;
  switch (event.type) {
    case 'tool-started':
      draft.change(draft.call(event), { state: 'running', args: event.args, startedAt: at });
      break;
    case 'tool-progress': {
      const { message, done, total } = event;
      const share = done === undefined ? '' : `${done}${total === undefined ? '' : ` of ${total}`}`;
      draft.change(draft.call(event), { progress: [message, share].filter(Boolean).join(', ') });
      break;
    }
    case 'tool-errored': {
      const row = draft.call(event);
      draft.change(row, { errors: [...row.errors, { attempt: event.attempt, reason: event.reason }] });
      break;
    }
    case 'tool-finished': {
      const row = draft.call(event);
      draft.change(row, {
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
      draft.add(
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
      const row = draft.call({ ...event, tool: agent });
      draft.change(row, { child: { runId, agent } });
      new TimelineEditor(draft, runId, agent).setLane({ under: row.key });
      // The sub-agent may have logged something before its caller did.
      for (const early of draft.rows.values())
        if (early.runId === runId && !early.parent) draft.change(early, { parent: row.key });
    }
  }
}

function applyToPeople(draft: TimelineEditor, event: EventBody): void {
  const messageKey = 'messageId' in event ? rowKey(draft.runId, 'message', event.messageId ?? '') : '';
  const message = draft.rows.get(messageKey);
  switch (event.type) {
    case 'wait-opened': {
      const { wait } = event;
      new TimelineEditor(draft, wait.runId, wait.agent).add(
        { kind: 'wait', wait },
        wait.step,
        rowKey('', 'wait', wait.id),
      );
      break;
    }
    case 'wait-decided': {
      const row = draft.rows.get(rowKey('', 'wait', event.waitId));
      if (row?.kind === 'wait') draft.change(row, { decision: event.decision });
      break;
    }
    case 'decision-refused': {
      const text = `A decision${event.by ? ` by ${event.by}` : ''} was refused: ${event.reason}`;
      const note = draft.add({ kind: 'note', tone: 'waiting', text });
      const parent = rowKey('', 'wait', event.waitId ?? '');
      if (draft.rows.has(parent)) draft.change(note, { parent });
      break;
    }
    case 'message-received':
      draft.add({ kind: 'message', prompt: event.prompt, state: 'queued' }, undefined, messageKey);
      break;
    case 'turn-started':
    case 'message-read':
      if (message?.kind !== 'message' || message.state === 'read') break;
      // It moves to where the model gets it.
      draft.rows.delete(messageKey);
      draft.change(message, { state: 'read' });
      break;
    case 'message-refused':
      if (message?.kind === 'message') draft.change(message, { state: 'refused' });
      draft.add({ kind: 'note', tone: 'bad', text: `A message was refused: ${event.reason}` });
  }
}

function applyToRun(draft: TimelineEditor, event: EventBody): void {
  switch (event.type) {
    case 'run-started':
      draft.setLane({ agent: event.agent });
      if (event.forkOf)
        draft.add({
          kind: 'note',
          tone: 'plain',
          text: `Forked at step ${event.forkOf.from} of`,
          runLink: event.forkOf.runId,
        });
      break;
    case 'run-retried':
      draft.add({ kind: 'note', tone: 'plain', text: `Retried at step ${event.step}` });
      break;
    case 'handed-off':
      draft.add({ kind: 'note', tone: 'plain', text: `Handed off to ${event.agent}` }, event.step);
      draft.setLane({ agent: event.agent });
      break;
    case 'warning':
      draft.add({ kind: 'note', tone: 'waiting', text: event.message }, event.step);
      break;
    case 'turn-completed':
      complete(draft, `Turn ${event.turn} completed`, event.output);
      break;
    case 'run-completed':
      complete(draft, draft.lane.under ? `${draft.lane.agent} completed` : 'Completed', event.output);
      break;
    case 'turn-failed':
      stop(draft, `Turn ${event.turn} ended (${event.error.code}): ${event.error.message}`);
      break;
    case 'run-failed':
    case 'run-cancelled':
      stop(
        draft,
        `${event.type === 'run-failed' ? 'Failed' : 'Cancelled'} (${event.error.code}): ${event.error.message}`,
      );
  }
}

function complete(draft: TimelineEditor, title: string, output: Json): void {
  const last = draft.rows.get(draft.lane.attempt ?? '');
  const repeats = last?.kind === 'attempt' && last.text === output;
  draft.add({ kind: 'output', title, output: repeats ? undefined : output });
}

/** What was under way, in the run and below it, will log no end of its own. */
function stop(draft: TimelineEditor, text: string): void {
  const below = new Set([draft.runId]);
  for (const row of draft.rows.values()) {
    if (!below.has(row.runId)) continue;
    if (row.kind === 'call' && row.child) below.add(row.child.runId);
    if (row.kind === 'call' && row.state === 'running') draft.change(row, { state: 'stopped' });
    if (row.kind === 'attempt' && row.state === 'writing') draft.change(row, { state: 'stopped' });
  }
  draft.add({ kind: 'note', tone: 'bad', text });
}

/** The rows of a timeline that is being made, as one event of one run in the tree may change them. */
export class TimelineEditor {
  readonly rows: Map<string, TimelineRow>;
  readonly lanes: Map<string, TreeRun>;
  readonly runId: string;
  readonly event: Pick<RunEvent, 'offset' | 'at'>;

  constructor(
    { rows, lanes, event }: Pick<TimelineEditor, 'rows' | 'lanes' | 'event'>,
    runId: string,
    agent = '',
  ) {
    this.rows = rows;
    this.lanes = lanes;
    this.event = event;
    this.runId = runId;
    if (!lanes.has(runId)) lanes.set(runId, { agent, under: '' });
  }

  get lane(): TreeRun {
    return this.lanes.get(this.runId) as TreeRun;
  }

  setLane(change: Partial<TreeRun>): void {
    this.lanes.set(this.runId, { ...this.lane, ...change });
  }

  /** Adds a row at the end of `step` or, without one, of the run. */
  add(body: RowBody, step?: number, key = rowKey(this.runId, body.kind, this.event.offset)): TimelineRow {
    const row = { ...body, key, runId: this.runId, parent: step ? this.step(step).key : this.lane.under };
    this.rows.set(key, row);
    return row;
  }

  change<Changed extends TimelineRow>(row: Changed, change: Partial<Changed>): void {
    this.rows.set(row.key, { ...row, ...change });
  }

  step(step: number): TimelineRow<StepRow> {
    return this.#find(step, { kind: 'step', step, agent: this.lane.agent, at: this.event.at });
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
    return this.#find<AttemptRow>(`${step}.${attempt}`, { kind: 'attempt', attempt, model, ...blank }, step);
  }

  call({ step, callId, tool }: { step: number; callId: string; tool: string }): TimelineRow<CallRow> {
    return this.#find<CallRow>(callId, { kind: 'call', tool, state: 'running', errors: [] }, step);
  }

  #find<Body extends RowBody>(id: string | number, fresh: Body, step?: number): TimelineRow<Body> {
    const key = rowKey(this.runId, fresh.kind, id);
    return (this.rows.get(key) ?? this.add(fresh, step, key)) as RowBody as TimelineRow<Body>;
  }
}
